"""Progress and notes, on standard error."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

LOG_SECONDS = 15


def note(text: str) -> None:
    """Print text as it is."""
    Console(stderr=True).print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def progress_bar(total: int, *, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts finished designs. A log file gets a line now and then, in place of a bar."""
    from jaxhbf.study.engine.stages import watching  # It loads JAX, which `note` does not need.

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(
        *columns,
        console=console,
        disable=not (show and total and console.is_terminal),
        speed_estimate_period=600,
    ) as bar:
        task, start = bar.add_task("Designing", total=total), time.monotonic()
        logged, done, changes = start, 0, []

        def compiling(change: int) -> None:
            changes.append(change)
            bar.update(task, description="Compiling" if sum(changes) else "Designing")
            if show and not console.is_terminal and len(changes) == 1:
                note("Compiling, which takes some seconds for each scheme.")

        def advance(count: int) -> None:
            nonlocal logged, done
            bar.advance(task, count)
            done, now = done + count, time.monotonic()
            if show and not console.is_terminal and (now - logged > LOG_SECONDS or done == total > 1):
                note(f"{done}/{total} designs, about {(now - start) * (total - done) / done:.0f} s left")
                logged = now

        with watching(compiling):
            yield advance
