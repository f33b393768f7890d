"""Own code that runs in this process, and so outlasts a run: what it has read, and forgetting it after a change.

Each piece of code is known by its digest, which is called its owner here.
"""

import contextlib
import importlib
import os
import re
import sys
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator

from jaxhbf.study.scenario import reads
from jaxhbf.study.scenario.reads import Reads, Record

lock = threading.RLock()
_records: dict[str, Record] = defaultdict(Record)
_imported: dict[str, str] = {}
"""The owner that first imported each of the user's modules."""
_late: set[str] = set()
"""The owners that imported such a module in a call. Other code may then use it and open nothing."""
_words: dict[str, set[str]] = {}
"""Those of each owner's source. It may import, in a call, a module that another owner has loaded."""
_changes = 0


def _their_file(name: str) -> str | None:
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return file if isinstance(file, str) and name != "__main__" and not reads.is_installed(file) else None


@contextlib.contextmanager
def running(owners: Iterable[str], *, loading: bool = False) -> Iterator[None]:
    """Record what this thread reads, for each of the owners."""
    records = {owner: _records[owner] for owner in owners}
    known = {owner: set(record.first) for owner, record in records.items()}
    try:
        with reads.watching(*records.values()):
            yield
    finally:
        for owner, record in records.items():
            record.reads()
            if sources := {os.path.abspath(file) for file in set(record.first) - known[owner] if file.endswith(".py")}:
                _imported.update({name: owner for name in list(sys.modules) if _their_file(name) in sources})
                _late.update([] if loading else [owner])
            for name, importer in list(_imported.items()):
                if importer != owner and name.partition(".")[0] in _words.get(owner, ()):
                    for file, digest in _records[importer].reads().items():
                        record.add(reads.READ, file, digest)


def add_named(owner: str, texts: Iterable[object], folder: str = "") -> None:
    """Count the files for C libraries that some options or texts name."""
    _records[owner].add_named(texts, folder)


def add_modules_named_in(owner: str, source: str) -> None:
    """Count the user's modules that a source names. One that their own script has imported is not opened again."""
    _words[owner] = words = set(re.findall(r"\w+", source))
    for name in list(sys.modules):
        if name.partition(".")[0] in words and (file := _their_file(name)):
            _records[owner].add(reads.READ, file)


def reads_of(owners: Iterable[str]) -> Reads:
    """What they may have used."""
    owners = list(owners)
    shared = list(_late) if owners else []
    return {file: digest for owner in (*shared, *owners) for file, digest in _records[owner].reads().items()}


def forget_modules(owner: str | None = None) -> None:
    """Have the modules that an owner imported, or else all that own code imported, run again at their next import."""
    for name, importer in list(_imported.items()):
        if owner in (None, importer):
            sys.modules.pop(name, None)
            _imported.pop(name, None)
    _late.difference_update(list(_late) if owner is None else [owner])
    importlib.invalidate_caches()


def _forget(owner: str) -> None:
    import jax

    global _changes
    forget_modules(owner)
    jax.clear_caches()  # A traced function holds what it read as constants.
    _changes += 1


def renew(owner: str) -> bool:
    """Before a run: if a file that the owner read has changed, drop what was made from it, and say so."""
    with lock:
        for other in list(_late - {owner}):
            if reads.changed(_records[other].reads()):
                _forget(other)
        record = _records[owner]
        held = record.reads()
        if not reads.changed({file: digest for file, digest in held.items() if file in record.first}):
            # What it wrote in one run may be its input in the next. The current folder may be another, too.
            record.first = {file: digest for file, digest in record.first.copy().items() if file in held}
            record.folder, record.written, record.cleared = os.getcwd(), set(), set()
            return False
        _forget(owner)
        _records[owner] = Record(earlier=held)
        return True


def start_again(owner: str) -> None:
    """The owner's file is about to run, so it holds nothing from before."""
    _records[owner] = Record()
    forget_modules()


def changes() -> int:
    """How often `renew` has found a change. Own code that was compiled at another count must be traced again."""
    return _changes
