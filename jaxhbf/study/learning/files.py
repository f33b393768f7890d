"""Where a training is saved, so that it never takes the place of parameters that are better or are another's."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxhbf.io.parameters import Trained, read_trained
from jaxhbf.numerics.errors import InputError


def _is_same_training(trained: Trained, conditions: dict[str, Any]) -> bool:
    """Whether it differs in no more than its length."""
    return trained.conditions | {"steps": None} == conditions | {"steps": None}


def _beside(out: Path) -> Iterator[Path]:
    for number in itertools.count(1):
        yield out.with_stem(f"{out.stem}_other" + (f"-{number}" if number > 1 else ""))


def working_file(out: Path, conditions: dict[str, Any]) -> Path:
    """The file for the checkpoints. That is `out`, unless it holds another training. Any other file is refused."""
    if not out.exists() or _is_same_training(read_trained(out), conditions):
        return out

    def is_usable(file: Path) -> bool:
        with contextlib.suppress(InputError):
            return not file.exists() or _is_same_training(read_trained(file), conditions)
        return False

    return next(filter(is_usable, _beside(out)))


def swap(out: Path, other: Path) -> None:
    """Exchange two files' names. Whenever this is cut off, both trainings are still there."""
    spare = next(file for file in _beside(out) if not file.exists())
    for source, target in ((out, spare), (other, out), (spare, other)):
        os.replace(source, target)
