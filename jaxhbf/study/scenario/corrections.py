"""Results that an earlier release got wrong. A study that is continued computes them again."""

from collections.abc import Iterator
from typing import NamedTuple

from jaxhbf.goals.objectives import SumRate
from jaxhbf.methods.baselines.unfolded import Unfolded
from jaxhbf.methods.method import SAMPLE, Searching
from jaxhbf.methods.outside.outside import Outside
from jaxhbf.methods.switch.pga import PgaTabu
from jaxhbf.methods.switch.rounding import MOST_WITHOUT_SHORTLIST
from jaxhbf.study.scenario.case import Case


class Correction(NamedTuple):
    """What a release corrected, as the subject of a sentence. With `only_time`, the rates were right before it."""

    release: str
    subject: str
    only_time: bool = False


def _corrected_in_0_4(case: Case) -> Iterator[str]:
    method, channel, topology = case.method, case.channel, case.channel.topology
    other_limit = not case.limit.is_total_on(case.architecture)
    other_goal = other_limit or not isinstance(case.objective, SumRate)
    if other_goal and isinstance(method, Outside):
        yield "The digital stage for this objective and power limit"
    if case.objective.uses_geometry and "target_gain" not in case.traced:
        yield "The report of the sensing gain"
    if other_limit and case.pilots and not topology.has_users:
        yield "The power of pilots under a power limit"
    if other_limit and "phase_error" in case.traced:
        yield "The effect of phase errors under a power limit"
    if "converter_bits" in case.traced and topology.ends > 1:
        yield "The rate with low-resolution converters"
    if channel.normalized_estimate:
        yield "The scale of a normalised estimate"
    if channel.sparse_band:
        samples = isinstance(method, Searching) and channel.shapes["subcarriers"] > 2 * SAMPLE
        looks_for_paths = method.uses_geometry or any(end.needs_band for end in case.architectures)
        if samples or looks_for_paths or case.pilots or isinstance(method, Unfolded):
            yield "The search on a band that is mostly empty"


def corrections_of(case: Case) -> Iterator[Correction]:
    """All that apply to a case."""
    yield Correction(case.method.corrected, case.method.name)
    yield from (Correction("0.4.0", subject) for subject in _corrected_in_0_4(case))
    is_large = max(case.channel.topology.antennas) > MOST_WITHOUT_SHORTLIST
    if isinstance(case.method, PgaTabu) and case.method.has_shortlist and is_large:
        yield Correction("0.4.1", "The tabu search of pga-ts on a large array")
    if case.pilots and not isinstance(case.method, Outside):
        yield Correction("0.4.0", "The time of a design after pilots", only_time=True)
