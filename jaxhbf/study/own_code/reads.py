"""Which of the user's files their own code reads, so that a stored result is not reused after one has changed.

In the process that we start for a function, Python's audit events show every file that it opens or imports. A C library
raises none: h5py is wrapped, and for the others a file counts if the code names it. The user's own process gets no
hook. This module imports nothing of jaxhbf, as `serve.py` loads it too.
"""

import contextlib
import functools
import hashlib
import os
import re
import stat
import sys
import sysconfig
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Reads = dict[str, str]
"""Each file's digest. A name that the code gave from the current folder stays relative."""
MISSING = "missing"
SCRATCH = "jaxhbf-tmp-"
"""How the names of our temporary folders begin."""
READ, WRITTEN, UPDATED, CLEARED = "r", "w", "u", "c"
"""A file that is opened for update counts as read, unless the code then changes it. A folder may be cleared."""
SETTLED_SECONDS = 0.1
"""A file that is younger could change again with no change of its times."""
READ_IN_C = (".safetensors", ".onnx", ".pt", ".pth", ".ts", ".tflite", ".pb", ".nc", ".parquet", ".feather", ".ubj")
_OURS = str(Path(__file__).parents[2])
_INSTALLED = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), _OURS)
_SYSTEM = ("/proc/", "/sys/", "/etc/", "/usr/bin/", "/usr/lib/", "/usr/share/")
_BOOKKEEPERS = {"linecache", "importlib.metadata", "jax._src.compilation_cache", __name__}
"""What these modules read, such as the lines of a traceback, changes no result."""


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to a package."""
    return file.startswith(tuple(one + os.sep for one in _INSTALLED)) or bool(re.search("(site|dist)-packages", file))


def _is_theirs(file: str) -> bool:
    whole = os.path.abspath(file)
    return not (is_installed(whole) or whole.startswith(_SYSTEM) or SCRATCH in whole or whole == sys.executable)


@functools.lru_cache(4096)
def _hashed(file: str, version: tuple[int, ...]) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


def digest_of(file: str | os.PathLike) -> str:
    """That of a file's content, or `MISSING`."""
    with contextlib.suppress(OSError, ValueError):
        if stat.S_ISREG((status := os.stat(file)).st_mode):
            settled = time.time() - max(status.st_mtime, status.st_ctime) > SETTLED_SECONDS
            version = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            return (_hashed if settled else _hashed.__wrapped__)(os.path.abspath(file), version)
    return MISSING


def quoted(text: str) -> set[str]:
    """What stands between any two quotes on a line of source code."""
    return set(re.findall(r"""(?<=['"])[^'"\n\0]{1,250}(?=['"])""", text))


@dataclass
class Record:
    """What one piece of own code has read in one process. With a `journal`, it tells another process through that."""

    journal: str | None = None
    folder: str = field(default_factory=os.getcwd)
    first: Reads = field(default_factory=dict)
    """Each file as it was first read, since the code may have kept it."""
    updated: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    cleared: set[str] = field(default_factory=set)

    def add(self, kind: str, file: str, digest: str = "") -> None:
        """Enter a use of a file."""
        whole = os.path.abspath(file)
        name = os.path.normpath(file) if os.getcwd() == self.folder else whole
        if not _is_theirs(whole) or whole in self.written or (kind in (READ, UPDATED) and name in self.first):
            return
        if kind in (WRITTEN, CLEARED):
            (self.written if kind == WRITTEN else self.cleared).add(name := whole)
        elif os.path.isfile(whole) or not os.path.exists(whole):
            self.first[name] = digest = digest or digest_of(whole)
            self.updated |= {name} if kind == UPDATED else set()
        else:
            return
        if self.journal:
            with open(self.journal, "ab") as journal:
                journal.write(os.fsencode(f"{kind}\t{digest}\t{name}\0"))

    def add_named(self, texts: Iterable[Any], folder: str = "") -> None:
        """Enter those of some texts that name a file for a C library, from the current folder or from `folder`."""
        for text in texts:
            if isinstance(text, str) and text.lower().endswith(READ_IN_C):
                for file in filter(os.path.isfile, (text, os.path.join(folder, text))):
                    self.add(READ, file)

    def add_source(self, file: str) -> None:
        """Enter the files for C libraries that a Python file names."""
        with contextlib.suppress(OSError):
            self.add_named(quoted(Path(file).read_text("utf-8", "replace")), os.path.dirname(file))

    def reads(self) -> Reads:
        """What it has read and not written. Ask after each call."""
        for name in list(self.updated):
            self.updated.discard(name)
            if digest_of(name) != self.first.get(name):
                self.written.add(os.path.abspath(name))
        return {name: digest for name, digest in self.first.copy().items() if not self._made(name)}

    def _made(self, name: str) -> bool:
        whole = os.path.abspath(name)
        return whole in self.written or any(whole.startswith(folder + os.sep) for folder in list(self.cleared))


def _by_bookkeeper(frame: Any) -> bool:
    while frame and frame.f_globals.get("__name__") not in _BOOKKEEPERS:
        frame = frame.f_back
    return frame is not None


def _kind_of(flags: int) -> str:
    if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
        return WRITTEN
    return UPDATED if flags & os.O_RDWR else READ


def _files_in(words: Any) -> list[tuple[str, Any]]:
    """Those that a command names. It may read them or write them."""
    words = [words] if isinstance(words, str | bytes | os.PathLike) else words
    texts = [os.fsdecode(word) for word in words]
    parts = {part for text in texts for part in (text, *re.split(r"""[\s='"<>]+""", text))}
    return [(UPDATED, part) for part in sorted(parts) if os.path.isfile(part)]


_USES = {
    "open": lambda file, _, flags: [(_kind_of(flags), file)],
    "import": lambda _, file, *__: [(READ, file)],  # Only a compiled module comes with its file.
    "ctypes.dlopen": lambda file: [(READ, file)] if file and os.path.isfile(file) else [],
    "sqlite3.connect": lambda file: [(UPDATED, file)] if os.path.isfile(file) else [],
    "subprocess.Popen": lambda _, words, *__: _files_in(words),
    "os.system": _files_in,
    "os.rename": lambda _, file, *__: [(WRITTEN, file)],
    "os.remove": lambda file, folder: [(WRITTEN, file)] if folder in (None, -1) else [],
    "shutil.rmtree": lambda folder, *_: [(CLEARED, folder)],
}
"""For each audit event, the files that its arguments name."""


def watch_process(record: Record) -> None:
    """Enter the files that any thread uses from now on. This cannot be undone, so it is only for our own processes."""
    import h5py

    def hear(event: str, arguments: tuple) -> None:
        for kind, given in _USES[event](*arguments) if event in _USES else ():
            if not isinstance(given, str | bytes | os.PathLike) or not _is_theirs(file := os.fsdecode(given)):
                continue
            if "__pycache__" in file and ".pyc" in file:
                if kind == READ:  # Python knows bytecode by its source's size and second, so it may be out of date.
                    raise FileNotFoundError(file)
            elif not _by_bookkeeper(sys._getframe(1)):
                record.add(kind, file)
                if kind == READ and file.endswith(".py"):
                    record.add_source(file)

    opened = h5py.File.__init__

    @functools.wraps(opened)
    def announced(self: Any, name: Any, mode: str = "r", *more: Any, **keys: Any) -> None:
        if isinstance(name, str | bytes | os.PathLike):
            record.add({"r": READ, "r+": UPDATED, "a": UPDATED}.get(mode, WRITTEN), os.fsdecode(name))
        opened(self, name, mode, *more, **keys)

    h5py.File.__init__ = announced  # pyright: ignore
    sys.addaudithook(hear)
