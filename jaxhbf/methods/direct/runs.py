"""The runs that make up a search. They are rows of a table, so that one compiled loop does them all."""

import math
from typing import Any, NamedTuple

from jaxtyping import Array, Int

KEPT = -1
"""In place of a number in a `Run`: that part stays as it is."""
MOST_CHANGES = 128
"""With more single changes than this, none of them matters much, and trying each would cost more than the ascent."""
SWEEPS = 2


class Run(NamedTuple):
    """Some steps of the loop, from the point that the earlier runs have left.

    Attributes:
        steps: Their number.
        start: It begins with the settings of the start with this index.
        served: It begins with new digital matrices, which serve so many at once.
        change: It begins with the single change of the settings that has this index.
        commits: The steps shrink, and the settings are pulled toward feasible ones.
        holds: The settings are made feasible first, and then only the digital matrices move.
        competes: It is undone unless its result is better than the point before it.
    """

    steps: Any
    start: Any = KEPT
    served: Any = KEPT
    change: Any = KEPT
    commits: Any = False
    holds: Any = False
    competes: Any = True

    @staticmethod
    def of(row: Int[Array, " 7"]) -> "Run":
        """From its row of the table."""
        return Run(*row[:4], *(flag > 0 for flag in row[4:]))


def scaled(count: float, effort: float) -> int:
    """The number of starts and the number of steps each grow with the root of the effort."""
    return math.ceil(count * effort**0.5)


def annealing(served: list[int], explore_steps: int, commit_steps: int, hold_steps: int) -> list[Run]:
    """Explore from a start for each entry of `served`, commit the best to feasible settings, and hold those."""
    explore = [Run(explore_steps, index, count, competes=index > 0) for index, count in enumerate(served)]
    return [*explore, Run(commit_steps, commits=True, competes=False), Run(hold_steps, holds=True, competes=False)]


def local_search(changes: int, batches: int = 1) -> list[Run]:
    """On a small array, try each single change of the settings, and keep those that gain."""
    return (
        [Run(batches, change=index, holds=True) for index in range(changes)] * SWEEPS if changes <= MOST_CHANGES else []
    )
