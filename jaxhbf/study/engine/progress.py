"""Progress and notes, on standard error."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

LOG_SECONDS = 15
LEAST_SECONDS = 5
"""Of designing, before the time left is estimated."""
RECENT_SECONDS = 120


def note(text: str) -> None:
    """Print text as it is."""
    Console(stderr=True).print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Pace:
    """The speed of designing, from the recent spans between two finished chunks in which nothing was compiled."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.spans: deque[tuple[float, int]] = deque()
        self.seconds, self.designs, self.compilations = 0.0, 0, 0
        self.since: float | None = None

    def compiling(self, change: int) -> None:
        """A compilation begins (1) or ends (-1)."""
        with self.lock:
            self.compilations, self.since = self.compilations + change, None

    def finished(self, count: int, now: float) -> None:
        """Some designs have arrived."""
        with self.lock:
            if self.since is not None:
                self.spans.append((now - self.since, count))
                self.seconds, self.designs = self.seconds + now - self.since, self.designs + count
            while self.spans and self.seconds - self.spans[0][0] > RECENT_SECONDS:
                seconds, designs = self.spans.popleft()
                self.seconds, self.designs = self.seconds - seconds, self.designs - designs
            self.since = None if self.compilations else now

    def time_left(self, designs: int) -> str:
        """For so many more, or empty if that is not yet known."""
        if not designs or self.seconds < LEAST_SECONDS or len(self.spans) < 3 or not self.designs:
            return ""
        return f"about {self.seconds * designs / self.designs:.0f} s left"


@contextlib.contextmanager
def progress_bar(
    total: int, *, show: bool = True, unit: str = "designs", doing: str = "Designing"
) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts finished designs. A log file gets a line now and then, in place of a bar."""
    from jaxhbf.study.engine.compiling import watching  # It loads JAX, which `note` does not need.

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), MofNCompleteColumn())
    columns += (TimeElapsedColumn(), TextColumn("{task.fields[left]}"))
    with Progress(*columns, console=console, disable=not (show and total and console.is_terminal)) as bar:
        task, pace = bar.add_task(doing, total=total, left=""), Pace()
        logged, done, changes = time.monotonic(), 0, []

        def compiling(change: int) -> None:
            changes.append(change)
            pace.compiling(change)
            bar.update(task, description="Compiling" if sum(changes) else doing)
            if show and not console.is_terminal and len(changes) == 1 and doing == "Designing":
                note("Compiling, which takes some seconds for each scheme.")

        def advance(count: int) -> None:
            nonlocal logged, done
            done, now = done + count, time.monotonic()
            pace.finished(count, now)
            bar.update(task, advance=count, left=(left := pace.time_left(total - done)))
            if show and not console.is_terminal and (now - logged > LOG_SECONDS or done == total > 1):
                note(f"{done}/{total} {unit}{left and ', '}{left}")
                logged = now

        with watching(compiling):
            yield advance
