"""A user's own code, as a scenario names it: `mine.py:solve` or `mine.m`."""

import ast
import contextlib
import functools
import hashlib
import importlib
import inspect
import os
import re
import sys
import tempfile
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxhbf.io.files import existing, reading
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.own_code.reads import SCRATCH, is_installed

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


def split_reference(reference: str) -> tuple[Path, str]:
    """The file, and the name in it, which is empty for MATLAB."""
    python, name, matlab = _REFERENCE.fullmatch(reference).groups()  # pyright: ignore
    return Path(python or matlab).expanduser(), name or ""


def relocated_reference(reference: str, place: Callable[[Path], Any]) -> str:
    """The reference with `place(file)` for its file."""
    path, name = split_reference(reference)
    return f"{place(path)}{name and ':'}{name}"


def relative_path(file: Path, folder: Path) -> Path:
    """The way from a folder to a file. To another drive there is none, and it stays whole."""
    with contextlib.suppress(ValueError):
        return Path(os.path.relpath(file, folder))
    return file


def short_reference(reference: str) -> str:
    """The reference without its folder."""
    return relocated_reference(reference, lambda path: path.name)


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
        place = relative_path(self.folder, folder.resolve()).as_posix()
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


_lock = threading.RLock()
_loaded: dict[Snapshot, types.ModuleType] = {}
_imported: dict[str, str] = {}
"""The user's modules that their own code has imported here, with their files."""


@contextlib.contextmanager
def noting_imports() -> Iterator[None]:
    """Around the user's code in this process, so that `forget_loaded` knows which modules it has imported."""
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
            if isinstance(file, str) and file.endswith(".py") and not is_installed(file):
                _imported[name] = file


def imported_files() -> list[str]:
    """Those of the user's modules that their code has imported in this process."""
    return list(_imported.values())


def _forget_imported() -> None:
    while _imported:
        module = sys.modules.pop(_imported.popitem()[0], None)
        # Python knows bytecode by its source's size and second, so it may be of another version.
        with contextlib.suppress(OSError):
            os.unlink(getattr(module, "__cached__", None) or "")
    importlib.invalidate_caches()


def forget_loaded() -> None:
    """Before a run. Nothing tells what the user's files read when they were imported, so they are all run again."""
    with _lock:
        _loaded.clear()
        if _imported:
            _forget_imported()


def load_module(snapshot: Snapshot) -> types.ModuleType:
    """Run a Python file, once until `forget_loaded`."""
    with _lock:
        if snapshot not in _loaded:
            _forget_imported()
            _loaded[snapshot] = _run(snapshot)
        return _loaded[snapshot]


def _run(snapshot: Snapshot) -> types.ModuleType:
    name, path, source = f"_jaxhbf_own_{snapshot.digest}", snapshot.on_disk(), snapshot.files[0][1]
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
        with noting_imports():
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{path.name} failed while it was imported.\n{their_traceback(error)}") from None
    finally:
        sys.path[:], sys.argv = search, arguments
    return module


def load_reference(reference: str) -> tuple[Any, Snapshot]:
    """What a reference to Python code names, and its files."""
    path, name = split_reference(reference)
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
