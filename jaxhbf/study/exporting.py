"""A study's channels, for code that jaxhbf cannot call."""

import math
import os
import warnings
from pathlib import Path

import jax
import numpy as np
import psutil

from jaxhbf.io.design_files import check_destination, refuse_to_overwrite
from jaxhbf.io.exports import common_arrays, stacked, trial_arrays
from jaxhbf.io.files import save_arrays
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.chunk import draw_trial
from jaxhbf.study.engine.plan import make_plan
from jaxhbf.study.engine.progress import note
from jaxhbf.study.engine.workers import open_workers
from jaxhbf.study.scenario.doubts import channel_doubts
from jaxhbf.study.scenario.points import known_geometry
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import Scenario
from jaxhbf.study.scenario.toml_file import as_scenario

MOST_BYTES = 2**31 - 2**16
"""Of one variable in a MATLAB file."""
MOST_FILES = 1000


def export(
    scenario: Scenario | str | os.PathLike, out: str | os.PathLike, *, allow_code: bool = False, progress: bool = True
) -> list[Path]:
    """Write exactly the channels that `run` would use, and give the files' names.

    Args:
        scenario: A `Scenario`, or a scenario file. Its schemes play no part.
        out: A `.mat` or `.npz` file. A sweep that changes the channels gives one for each point, named after it.
        allow_code: Run a channel model that a scenario file names.
        progress: Show notes on standard error.
    """
    check_destination(out := Path(out))
    scenario = as_scenario(scenario, allow_code)
    others = dict.fromkeys(name for name in scenario.settings if not SETTINGS[name].shapes_channel)
    # A link budget changes no channel, but it lets a file have a bandwidth with no carrier.
    others |= {"transmit_power": 0} if "transmit_power" in others else {}
    keys = (
        scenario.to_dict()
        | others
        | {"schemes": [{"architecture": "digital"}], "options": None, "rx_architecture": None}
    )
    setup = Setup.of(Scenario(**keys))
    scenario, source, points = setup.scenario, setup.source, setup.scenario.points()
    if len(points) > MOST_FILES:
        raise InputError(f"This sweep would give {len(points):,} files, and the limit is {MOST_FILES:,}.")
    trials, matlab = make_plan(setup).trials, out.suffix.lower() == ".mat"
    most, work = min(MOST_BYTES if matlab else math.inf, psutil.virtual_memory().total // 6), []
    for point in points:
        values = (f"_{name}={SETTINGS[name].text(point[name])}" for name in scenario.swept)
        file = out.with_stem(out.stem + "".join(values).replace(" ", "").replace("/", "-"))
        refuse_to_overwrite(file, [scenario.channel.file, scenario.channel.estimate], channels=True)
        case, numbers, *_ = setup.resolve(0, point)
        each = 16 * case.channel.rows * case.channel.shapes["tx_antennas"] * case.channel.shapes["subcarriers"]
        if each * trials > most:
            raise InputError(
                f"H would take {each * trials / 1e9:.1f} GB, and the limit is {most / 1e9:.1f} GB: export at most "
                f"{most // each:.0f} trials, or fewer antennas or subcarriers."
            )
        work.append((file, point, case, numbers))
    if len({file for file, *_ in work}) < len(work):
        raise InputError("Two points of the sweep are too close to give their files different names.")
    for doubt in channel_doubts(setup):
        warnings.warn(doubt, stacklevel=2)
    with open_workers(1, None, scenario.timeout, note) as pool, jax.enable_x64(scenario.double):
        for file, point, case, numbers in work:
            arrays, common = [], {}
            for trial, row in enumerate(source.rows(scenario.seed, np.arange(trials), case.users)):
                data = {name: values[row] for name, values in source.arrays.items()}
                drawn = draw_trial(case.channel, numbers, data, scenario.seed, trial, pool.caller)
                estimated = "estimate" in data or "estimate_error" in numbers
                arrays.append(trial_arrays(drawn.true, drawn.seen if estimated else None))
                common = common or common_arrays(drawn.true, known_geometry(point, source))
            save_arrays(file, common | stacked(arrays), matlab=matlab, compress=False)
            if progress:
                note(f"Wrote {trials} trials to {file}")
    return [file for file, *_ in work]
