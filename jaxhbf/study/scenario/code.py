"""A user's own code, as a scenario names it: `mine.py:solve` or `mine.m`."""

import ast
import contextlib
import functools
import hashlib
import inspect
import os
import re
import sys
import tempfile
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxhbf.io.files import existing, reading
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.scenario import resident
from jaxhbf.study.scenario.reads import SCRATCH, is_installed, quoted

_REFERENCE = re.compile(r"(.+\.py)(?:::?(.*))?|(.+\.m)", re.IGNORECASE | re.DOTALL)
MOST_BYTES = 2**24
_OURS = str(Path(__file__).parents[2])


def is_library(module: str | None) -> bool:
    """Whether a module is installed, and not the user's script, notebook or file."""
    if module in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and is_installed(file)


def names_code(value: Any) -> bool:
    """Whether a scheme's or a model's name stands for a user's file."""
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value))


def split(reference: str) -> tuple[Path, str]:
    """The file, and the name in it, which is empty for MATLAB."""
    python, name, matlab = _REFERENCE.fullmatch(reference).groups()  # pyright: ignore
    return Path(python or matlab).expanduser(), name or ""


def relocated(reference: str, place: Callable[[Path], Any]) -> str:
    """The reference with `place(file)` for its file."""
    path, name = split(reference)
    return f"{place(path)}{name and ':'}{name}"


def relative(file: Path, folder: Path) -> Path:
    """The way from a folder to a file. To another drive there is none, and it stays whole."""
    with contextlib.suppress(ValueError):
        return Path(os.path.relpath(file, folder))
    return file


def short(reference: str) -> str:
    """The reference without its folder."""
    return relocated(reference, lambda path: path.name)


def _mentioned(folder: Path, relative: Path, text: bytes) -> Iterator[Path]:
    """The files, counted from the first one's folder, that a source file may use."""
    if relative.suffix.lower() == ".m":
        words = set(re.findall(r"[A-Za-z]\w*", text.decode("latin-1")))
        nearby = (*folder.glob("*.m"), *folder.glob("*/*.m"))
        yield from sorted(file.relative_to(folder) for file in nearby if file.stem in words)
        return
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            parts = [*relative.parts[:-level], *filter(None, f"{module or ''}.{alias.name}".split("."))]
            for count in range(1, len(parts) + 1):
                yield from (Path(*parts[: count - 1], f"{parts[count - 1]}.py"), Path(*parts[:count], "__init__.py"))


@dataclass(frozen=True)
class Snapshot:
    """A source file, first, and those in its folder that it uses, as they were when a study began."""

    folder: Path
    files: tuple[tuple[str, bytes], ...] = field(repr=False)

    @staticmethod
    def of(path: Path) -> "Snapshot":
        """Read them."""
        folder, files, waiting = existing(path).absolute().parent.resolve(), {}, [Path(path.name)]
        while waiting:
            file = folder / (relative := waiting.pop())
            if relative.as_posix() in files or len(relative.name) > 200 or not file.is_file():
                continue
            if file.stat().st_size > MOST_BYTES:
                raise InputError(f"{file} is larger than the limit of {MOST_BYTES >> 20} MB for a source file.")
            with reading(file, "source code"):
                files[relative.as_posix()] = text = file.read_bytes()
            waiting += _mentioned(folder, relative, text)
        return Snapshot(folder, tuple(files.items()))

    @functools.cached_property
    def digest(self) -> str:
        """Changes with the files' content, and with their folder, whose data files they may load."""
        return hashlib.sha256(repr((str(self.folder), self.files)).encode()).hexdigest()[:16]

    def digest_from(self, folder: Path) -> str:
        """The same, but for a move of their folder together with the given one."""
        place = relative(self.folder, folder.resolve()).as_posix()
        return hashlib.sha256(repr((place, self.files)).encode()).hexdigest()[:16]

    def on_disk(self, spare: Path | None = None) -> Path:
        """The first file. Where the folder is missing or has changed, as on a cluster, that of a copy in `spare`."""
        if self.is_in(self.folder):
            return self.folder / self.files[0][0]
        folder = spare or Path(_spare_folder(self).name)
        for name, text in () if self.is_in(folder) else self.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text)
        return folder / self.files[0][0]

    def is_in(self, folder: Path) -> bool:
        """Whether the folder has these files, unchanged."""
        with contextlib.suppress(OSError):
            return all((folder / name).read_bytes() == text for name, text in self.files)
        return False


@functools.cache
def _spare_folder(snapshot: Snapshot) -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix=SCRATCH)


def their_traceback(error: BaseException) -> str:
    """An exception from the first frame that is neither ours nor a library's."""
    report = traceback.TracebackException.from_exception(error)
    theirs = [
        frame
        for frame in report.stack
        if not frame.filename.startswith((_OURS, "<frozen")) and not re.search(r"(site|dist)-packages", frame.filename)
    ]
    report.stack[:] = theirs or report.stack
    return "".join(report.format()).rstrip()


def module_name(snapshot: Snapshot) -> str:
    """A name for the file's module that no other version of it has."""
    return f"_jaxhbf_own_{snapshot.digest}"


def load_module(snapshot: Snapshot) -> types.ModuleType:
    """Run a Python file, once for each version of it and of the files that it has read."""
    with resident.lock:
        if resident.renew(snapshot.digest) or module_name(snapshot) not in sys.modules:
            resident.start_again(snapshot.digest)
            _run(snapshot)
        return sys.modules[module_name(snapshot)]


def _run(snapshot: Snapshot) -> None:
    name, path, source = module_name(snapshot), snapshot.on_disk(), snapshot.files[0][1]
    # A module of the same name as one of its own may be an earlier version, or another folder's.
    for file, _ in snapshot.files[1:]:
        beside = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        if not is_library(beside):
            sys.modules.pop(beside, None)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__, search, arguments = str(path), sys.path[:], sys.argv
    sys.path.insert(0, str(path.parent))
    sys.argv = [str(path)]
    try:
        with resident.running([snapshot.digest], loading=True):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{path.name} failed while it was imported.\n{their_traceback(error)}") from None
    finally:
        sys.path[:], sys.argv = search, arguments
    resident.add_named(snapshot.digest, quoted(text := source.decode(errors="replace")), str(path.parent))
    resident.add_modules_named_in(snapshot.digest, text)


def load(reference: str) -> tuple[Any, Snapshot]:
    """What a reference to Python code names, and its files."""
    path, name = split(reference)
    if path.suffix.lower() == ".m":
        raise InputError(f"{reference} is MATLAB code, which only a method can be.")
    snapshot = Snapshot.of(path)
    module = load_module(snapshot)
    defined = {key: value for key, value in vars(module).items() if callable(value) and not key.startswith("__")}
    if name not in defined:
        own = [key for key, value in defined.items() if inspect.getmodule(value) is module]
        problem = f"has no function or class {name!r}" if name else f"needs a name after it, as in {path.name}:solve"
        raise InputError(f"{path} {problem}. It defines: {', '.join(own) or 'none'}.")
    return defined[name], snapshot
