"""The user's cache folder, and the digest of our source that keeps its entries from going stale."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import psutil

PACKAGE = Path(__file__).parents[2]


def cache_folder() -> Path | None:
    """`jaxhbf` in the user's cache folder. It holds code, so it is `None` if others may write to it, or we may not."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxhbf"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):
            if folder.stat().st_uid != os.getuid():
                return None
            folder.chmod(0o700)
        return folder
    return None


@functools.cache
def source_digest() -> str | None:
    """That of the package's source. It is unknown if a file has changed since this process began."""
    digest, files = hashlib.sha256(), sorted(PACKAGE.rglob("*.py"))
    for file in files:
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    unchanged = files and max(file.stat().st_ctime for file in files) <= psutil.Process().create_time()
    return digest.hexdigest() if unchanged else None
