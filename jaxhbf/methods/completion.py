"""The best digital matrices behind any analog ones, with their derivative."""

import equinox as eqx
from jaxtyping import Array

from jaxhbf.hardware.architecture import Settings
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.derivatives.attach import digital_follows, no_digital_rule
from jaxhbf.methods.derivatives.tangents import constant, without_derivative
from jaxhbf.methods.direct.digital import digital_for_goal
from jaxhbf.methods.problem import Problem, better_design, digital_stage, network, with_users_powers, within_limit
from jaxhbf.numerics import checks
from jaxhbf.numerics.types import ComplexArray
from jaxhbf.solvers.solution import Solution
from jaxhbf.topology.topology import Network

GivenEnd = Settings | Beamformer | ComplexArray
DIGITAL_STAGES = ("best", "equal-power", "zero-forcing")


def _network(problem: Problem, end: int, given: GivenEnd) -> Network:
    """The matrix that a missing digital one goes behind, and the settings that make it."""
    if isinstance(given, Beamformer):
        return Network(given.matrix, given.settings)
    if isinstance(given, dict):
        return network(problem, end, given)
    analog = checks.finite("An analog matrix", given)
    axes = dict(zip(["user"], problem.topology.user_axis * end, strict=False))
    axes |= {"subcarrier": problem.channel.shape[0]} if analog.ndim == 3 + len(axes) else {}
    checks.shape("An analog matrix", analog, **axes, antenna=problem.topology.antennas[end], chain=None)
    return Network(analog, {})


def _digital(
    problem: Problem, networks: list[Network], precoder: Array | None
) -> tuple[list[Beamformer], dict[str, Solution]]:
    """The ends that are not given whole: all of them, or with a whole `precoder` those that receive; and solvers."""
    topology = problem.topology
    if precoder is None:
        return topology.precode(digital_stage(problem), networks)[:2]
    receivers = [one for end, one in enumerate(networks) if end != topology.sender]
    return topology.combine(digital_stage(problem), precoder, receivers), {}


def _for_goal(problem: Problem, networks: list[Network], for_sum_rate: Design) -> Design:
    return better_design(problem, for_sum_rate, digital_for_goal(problem, networks))


def _at_equal_power(problem: Problem, networks: list[Network]) -> Design:
    nulling = problem.digital_stage == "zero-forcing"
    ends = problem.topology.equal_power(digital_stage(problem), networks, nulling=nulling)
    return within_limit(problem, Design.of(ends))


@eqx.filter_jit
def complete(problem: Problem, tx: GivenEnd, rx: GivenEnd | None = None, *, for_goal: bool = False) -> Design:
    """A design with the best digital matrices for the sum rate behind these analog ones, within the power limit.

    In a link they are the strongest modes, water-filled, and the MMSE combiner. In a downlink it is WMMSE.
    In an uplink the users send with their full power, and the base station has the MMSE combiner.
    They have a true first derivative in the problem and in what you give, except for users with arrays.

    Args:
        problem: What the method was given.
        tx: The transmitter's settings, or its analog matrix, or a whole `Beamformer` to keep.
        rx: The receiver's likewise, in a link. For users with arrays, theirs with a user axis first.
        for_goal: Search for the digital matrices that are best for the problem's objective and power limit. Unless
            those are the sum rate and the total limit, they then have no derivative.
    """
    given = [end for end in (tx, rx) if end is not None]
    if problem.topology.sender and problem.topology.ends == 1:
        problem, given = with_users_powers(problem), [tx, {} if rx is None else rx]
    if len(given) != problem.topology.ends:
        raise checks.InputError(
            "A link needs both ends: the transmitter and the receiver. So do users with arrays. For single-antenna "
            "users, give the transmitter alone."
        )
    whole = [end if isinstance(end, Beamformer) else None for end in given]
    if all(whole):
        return Design.of(list(filter(None, whole)))
    networks, sender = [_network(problem, end, own) for end, own in enumerate(given)], problem.topology.sender
    if problem.digital_stage not in (None, "best"):
        return constant(_at_equal_power, problem, networks)
    precoder = whole[sender]
    found, solvers = constant(_digital, problem, networks, precoder and precoder.matrix)
    if precoder:
        found.insert(sender, precoder)
    ends = [Beamformer(analog, own.digital, settings) for (analog, settings), own in zip(networks, found, strict=True)]
    ends[sender] = precoder or ends[sender]
    if obstacle := no_digital_rule(problem):
        reason = f"complete has no derivative here: {obstacle}. Compute the digital matrices in your method."
        ends = without_derivative(reason, ends, problem)
    else:
        steps = solvers["wmmse"].steps if solvers else None
        ends = digital_follows(problem, ends, None if precoder else True, steps)
    design = Design.of([kept or end for kept, end in zip(whole, ends, strict=True)])
    if precoder:
        return design
    design = within_limit(problem, design)
    if not for_goal or problem.is_plain:
        return design
    ends = constant(_for_goal, problem, networks, within_limit(problem, Design.of(ends))).ends
    reason = "complete has no derivative with for_goal=True, but for the sum rate under the total power limit."
    ends = without_derivative(reason, ends, (problem, networks))
    return Design.of([kept or end for kept, end in zip(whole, ends, strict=True)])


def with_digital_stage(problem: Problem, design: Design, *, for_goal: bool = True) -> Design:
    """The design with the problem's digital stage behind its analog matrices."""
    ends = design.ends[: problem.topology.ends]
    replaced = complete(problem, *({} if end.analog is None else end.analog for end in ends), for_goal=for_goal).ends
    for index, end in enumerate(ends):
        replaced[index] = Beamformer(end.analog, replaced[index].digital, end.settings)
    return design.with_ends(replaced)
