"""All that the command line can do. Each module here is one such job, on top of the four packages below.

A study flows through `scenario`, `engine`, `results` and `plots`, once and in this order.
"""

from jaxhbf.study.choice.choose import choose
from jaxhbf.study.choice.front import Choice, plot_front
from jaxhbf.study.engine.chunk import Trial
from jaxhbf.study.engine.store import OtherStudy
from jaxhbf.study.exporting import export
from jaxhbf.study.look import inspect_file, list_schemes
from jaxhbf.study.plots.beams import plot_beams, plot_design
from jaxhbf.study.plots.curves import plot_distribution, plot_power, plot_sweep, plot_time, plot_tradeoff, save_plots
from jaxhbf.study.plots.files import save_figure
from jaxhbf.study.results.files import load_results
from jaxhbf.study.results.statistics import compare, summarize
from jaxhbf.study.results.table import Table, latex_table, summary_table
from jaxhbf.study.running import run
from jaxhbf.study.scenario.tables import ChannelSource, Scenario, Scheme, pair_schemes
from jaxhbf.study.scenario.toml_file import load_scenario, write_example
from jaxhbf.study.showing import show
from jaxhbf.study.single import Designs, design_file, score
from jaxhbf.study.squint import squint_report

__all__ = [
    "ChannelSource",
    "Choice",
    "Designs",
    "OtherStudy",
    "Scenario",
    "Scheme",
    "Table",
    "Trial",
    "choose",
    "compare",
    "design_file",
    "export",
    "inspect_file",
    "latex_table",
    "list_schemes",
    "load_results",
    "load_scenario",
    "pair_schemes",
    "plot_beams",
    "plot_design",
    "plot_distribution",
    "plot_front",
    "plot_power",
    "plot_sweep",
    "plot_time",
    "plot_tradeoff",
    "run",
    "save_figure",
    "save_plots",
    "score",
    "show",
    "squint_report",
    "summarize",
    "summary_table",
    "write_example",
]
