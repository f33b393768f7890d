"""What `choose` gives back, as data, as a table and as a plot."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from jaxhbf.study.plots import style
from jaxhbf.study.plots.looks import COLOURS
from jaxhbf.study.results.text import Table, interval
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import Scenario

Entry = dict[str, Any]


@dataclass(frozen=True)
class Choice:
    """The hardware to build, and what else was found.

    An entry has `scheme`, `architecture`, `method`, `settings`, `power` (W), `rate` (bit/s/Hz), `rate_ci95` (half the
    95% interval) and `trials`.

    Attributes:
        best: The choice, measured on trials that had no part in it.
        front: The best, and those with a higher rate than any that draws no more power; cheapest first.
        ties: The best's closest rivals, where fresh trials do not rule them out. Each also has its paired
            `rate_difference` from the best, and `rate_difference_ci95`.
        tried: All that were simulated, with their rates in the race. The highest of these are biased upward.
        designs: How many designs the answer rests on.
        computed: How many of them this call computed. The rest were in the folder.
        power_budget: As asked, in W.
        min_rate: As asked.
        notes: What was searched, and what is in doubt.
        scenario: The study of the best alone, for `run`.
        ranked_by: What each `rate` is: the rate, or the value of the objective that was asked for.
    """

    best: Entry
    front: list[Entry]
    ties: list[Entry]
    tried: list[Entry]
    designs: int
    computed: int
    power_budget: float | None
    min_rate: float | None
    notes: list[str]
    scenario: Scenario
    ranked_by: str = "the rate"

    @property
    def summary(self) -> dict[str, Any]:
        """All but the scenario, as `--json` prints it."""
        return {name: value for name, value in vars(self).items() if name != "scenario"}

    def _repr_html_(self) -> str:
        """A notebook shows its table."""
        return self.table._repr_html_()

    @property
    def table(self) -> Table:
        """The front and the ties, with the notes."""
        entries = _shown(self)
        names = [name for name in SETTINGS if any(name in entry["settings"] for entry in entries)]
        rows = [
            [
                "best" if entry is self.best else "tie" if entry in self.ties else "",
                entry["scheme"],
                *(SETTINGS[name].text(entry["settings"][name]) if name in entry["settings"] else "" for name in names),
                f"{entry['power']:.2f}",
                interval(entry["rate"], entry["rate_ci95"]),
                str(entry["trials"]),
            ]
            for entry in entries
        ]
        return Table(
            [
                "",
                "scheme",
                *names,
                "power\n(W)",
                "rate\n(bit/s/Hz)" if self.ranked_by == "the rate" else "objective",
                "trials",
            ],
            rows,
            2,
            self.notes,
        )


def _shown(choice: Choice) -> list[Entry]:
    entries = [*choice.front, *(entry for entry in choice.ties if entry not in choice.front)]
    return sorted(entries, key=lambda entry: entry["power"])


def _label(entry: Entry, entries: list[Entry]) -> str:
    """The scheme, and the settings that are not the same in all."""
    settings = {
        name: value
        for name, value in entry["settings"].items()
        if any(other["settings"].get(name) != value for other in entries)
        and not (name == "streams" and value == entry["settings"].get("rf_chains"))
    }
    return ", ".join([entry["scheme"], *(f"{name} {SETTINGS[name].text(value)}" for name, value in settings.items())])


@style.styled
def plot_front(choice: Choice, *, ax: Axes | None = None) -> Axes:
    """Rate against power, with 95% confidence intervals. The numbers rise with the power."""
    ax = style.axes(ax or style.figure((10, 4.2)).add_subplot())
    entries, handles, labels = _shown(choice), [], []

    def places(some: list[Entry]) -> list[list[float]]:
        return [[entry[name] for entry in some] for name in ("power", "rate")]

    ax.plot(*places(choice.front), drawstyle="steps-post", color="0.6", linewidth=0.8)
    for number, entry in enumerate(entries, 1):
        best, colour = entry is choice.best, COLOURS.get(entry["architecture"], "#56B4E9")
        (x,), (y,), margin = *places([entry]), entry["rate_ci95"]
        ax.plot([x, x], [y - margin, y + margin], color=colour, linewidth=1)
        handles += ax.plot(x, y, "*" if best else "o", color=colour, markersize=12 if best else 4, zorder=3)
        ax.annotate(str(number), (x, y + margin), (0, 2), textcoords="offset points", ha="center", fontsize=7)
        labels.append(f"{number}{' (best)' * best}: {_label(entry, entries)}")
    measured = [(entry["scheme"], entry["settings"]) for entry in entries]
    if rest := [entry for entry in choice.tried if (entry["scheme"], entry["settings"]) not in measured]:
        handles += ax.plot(*places(rest), ".", color="0.7", markersize=4, zorder=1)
        labels.append("others, as they stood in the race")
    for limit, line, label in ((choice.power_budget, ax.axvline, "budget"), (choice.min_rate, ax.axhline, "goal")):
        # A budget far above all candidates would squeeze them into a corner.
        if limit is not None and (label == "goal" or limit < 2 * ax.get_xlim()[1]):
            handles.append(line(limit, color="0.3", linewidth=0.8, linestyle="--" if label == "budget" else ":"))
            labels.append(label)
    ax.set(
        xlabel="Power (W)",
        ylabel="Rate (bit/s/Hz)" if choice.ranked_by == "the rate" else choice.ranked_by.capitalize(),
    )
    style.legend(ax, handles, labels)
    return ax
