"""Monte Carlo studies: from a scenario to results and plots."""

from jaxhbf.study.beam_plots import plot_beams, plot_design
from jaxhbf.study.figure_files import save_figure
from jaxhbf.study.plots import (
    plot_distribution,
    plot_power,
    plot_sweep,
    plot_tradeoff,
    save_plots,
)
from jaxhbf.study.result_files import load_results
from jaxhbf.study.run import run
from jaxhbf.study.scenario import ChannelSource, Scenario, Scheme
from jaxhbf.study.scenario_file import load_scenario
from jaxhbf.study.statistics import compare, summarize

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
