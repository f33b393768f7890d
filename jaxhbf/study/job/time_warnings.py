"""Where a study's speeds and ages do nothing, or go beyond what is modelled."""

from collections.abc import Iterator

from jaxhbf.channel.band import SPEED_OF_LIGHT
from jaxhbf.hardware.digital import Digital
from jaxhbf.io.quantities import show
from jaxhbf.study.job.job import Job
from jaxhbf.study.job.setup import Setup
from jaxhbf.study.scenario.settings import TIME_SETTINGS

MOST_SHIFT = 0.1
"""A Doppler shift over the subcarrier spacing. It leaks 1.6% of the power into other subcarriers."""


def _largest_shift(setup: Setup, speed: float | None, carrier: float) -> float:
    if speed is not None:
        return carrier * speed / SPEED_OF_LIGHT
    return float(abs(setup.ensemble.arrays["doppler"]).max()) if "doppler" in setup.ensemble.arrays else 0.0


def time_warnings(setup: Setup, jobs: list[Job]) -> Iterator[str]:
    """`jobs` has each scheme's at the first point."""
    scenario, shared = setup.scenario, setup.all_settings()
    given = {name: [*shared.get(name, ())] for name in TIME_SETTINGS}
    for scheme in scenario.schemes:
        for name in given.keys() & scheme.settings.keys():
            given[name].append(scheme.settings[name])
    has_age, speed = bool(given["csi_age"] or given["analog_age"]), max(given["speed"], default=None)
    if speed and not has_age:
        yield "speed has no effect: the channel changes only between two times, so give --csi-age or --analog-age."
    if speed is not None and has_age and "doppler" in setup.ensemble.arrays:
        yield "speed replaces the Doppler shifts that these paths have: leave it out to use those."
    if all(isinstance(end, Digital) for job in jobs for end in job.radio.architectures):
        for name in filter(given.get, ("analog_age", "analog_csi")):
            yield f"{name} has no effect: a fully digital array has no analog matrices."
    if (speed or has_age) and (widths := list(filter(None, shared.get("bandwidth", ())))):
        shift = _largest_shift(setup, speed, max(shared.get("carrier", [0])))
        if shift > MOST_SHIFT * (spacing := min(widths) / max(shared["subcarriers"])):
            yield (
                f"The Doppler shift reaches {show(round(shift), 'Hz')}, which is over a tenth of the subcarrier "
                f"spacing of {show(spacing, 'Hz')}. Interference between subcarriers (ICI) is not modelled, so the "
                "rates are too high."
            )
