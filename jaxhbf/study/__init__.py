"""Monte Carlo studies: from a scenario to results and plots."""

from jaxhbf.study.plots.beams import plot_beams, plot_design
from jaxhbf.study.plots.curves import (
    plot_distribution,
    plot_power,
    plot_sweep,
    plot_tradeoff,
    save_plots,
)
from jaxhbf.study.plots.files import save_figure
from jaxhbf.study.results.files import load_results
from jaxhbf.study.results.statistics import compare, summarize
from jaxhbf.study.run import run
from jaxhbf.study.scenario.tables import ChannelSource, Scenario, Scheme
from jaxhbf.study.scenario.toml_file import load_scenario

__all__ = [
    "ChannelSource",
    "Scenario",
    "Scheme",
    "compare",
    "load_results",
    "load_scenario",
    "plot_beams",
    "plot_design",
    "plot_distribution",
    "plot_power",
    "plot_sweep",
    "plot_tradeoff",
    "run",
    "save_figure",
    "save_plots",
    "summarize",
]
