"""One link: rate against energy efficiency, with more and more delays."""

from experiments.common import Run, Script, command
from experiments.setting import EQUAL_POWER, LINK, scheme
from jaxhbf import study

# For each architecture: its method, its scheme in the other figures, that scheme's delays, and more delays.
MORE = {
    "delay-phase": ("dpp", "delay-phase, 2-bit", 1, (2, 4, 8, 16)),
    "dynamic-delay": ("row-decomposition", "dynamic-delay", 2, (4, 8, 16, 32)),
}


def main(run: Run) -> None:
    extra = [
        scheme(f"{name}, {n} delays", name, method, delays=n, options=EQUAL_POWER)
        for name, (method, _, _, counts) in MORE.items()
        for n in counts
    ]
    results = run.study("link_tradeoff", LINK + extra)
    ax = study.plot_tradeoff(results.isel(scheme=slice(len(LINK))))
    means = results[["energy_efficiency", "rate"]].mean("trial")
    for name, (_, label, first, counts) in run.size(MORE, {}).items():
        line = means.sel(scheme=[label, *(f"{name}, {n} delays" for n in counts)])
        colour = {"delay-phase": "#009E73", "dynamic-delay": "#E69F00"}[name]
        ax.plot(line.energy_efficiency, line.rate, ".-", color=colour, linewidth=0.7, zorder=1)
        for count, x, y in zip((first, *counts), line.energy_efficiency.values, line.rate.values, strict=True):
            ax.annotate(str(count), (x, y), (5, 3), textcoords="offset points", fontsize=7, color=colour)
    ax.set_title("Numbers are delays per chain", fontsize=9, loc="left")
    run.save("link_tradeoff", ax)


script = Script(main, manual_trials=100)

if __name__ == "__main__":
    command(script)
