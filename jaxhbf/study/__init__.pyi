from .beam_tables import TrainedBeams, train_beams
from .choice.choose import choose
from .choice.front import Choice, plot_front
from .engine.executables import keep_compiled
from .engine.store import OtherStudy
from .engine.trial import Trial
from .exporting import channels, export
from .inspection import inspect_file
from .listing import list_schemes
from .plots.beams import plot_beams, plot_design
from .plots.convergence import plot_convergence
from .plots.curves import plot_curves, plot_sweep
from .plots.figures import save_plots
from .plots.files import save_figure
from .plots.summaries import plot_distribution, plot_power, plot_time, plot_tradeoff
from .results.files import load_results
from .results.latex import latex_table
from .results.statistics import compare, summarize
from .results.table import summary_table
from .results.text import Table
from .running import run
from .scenario.figure import Figure
from .scenario.keys import ChannelSource
from .scenario.scenario import Scenario, Scheme, pair_schemes
from .scenario.toml_file import load_scenario, write_example
from .showing import show
from .single import Designs, design_file, score
from .squint import squint_report
from .suites.benchmark import benchmark
from .suites.ranking import Ranking
from .suites.suite import list_suites
from .training import Training, train

__all__ = [
    "ChannelSource",
    "Choice",
    "Designs",
    "Figure",
    "OtherStudy",
    "Ranking",
    "Scenario",
    "Scheme",
    "Table",
    "TrainedBeams",
    "Training",
    "Trial",
    "benchmark",
    "channels",
    "choose",
    "compare",
    "design_file",
    "export",
    "inspect_file",
    "keep_compiled",
    "latex_table",
    "list_schemes",
    "list_suites",
    "load_results",
    "load_scenario",
    "pair_schemes",
    "plot_beams",
    "plot_convergence",
    "plot_curves",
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
    "train",
    "train_beams",
    "write_example",
]
