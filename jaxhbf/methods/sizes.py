"""Which ends, users and streams a scheme can have."""

import equinox as eqx

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.delays import WithDelays
from jaxhbf.hardware.digital import Digital
from jaxhbf.methods import catalogue
from jaxhbf.methods.method import Method
from jaxhbf.numerics import checks
from jaxhbf.numerics.errors import InputError
from jaxhbf.numerics.types import Count


def is_ours(method: Method) -> bool:
    """Whether the method is built in. The designs of all others are checked."""
    return type(method) is catalogue.METHODS.get(method.name)


def if_unlike(architecture: Architecture, rx_architecture: Architecture | None) -> Architecture | None:
    """The receiver's hardware, or `None` if it is known to be the transmitter's."""
    ends = (architecture, rx_architecture)
    alike = rx_architecture is architecture or (not checks.is_traced(ends) and eqx.tree_equal(*ends))
    return None if alike else rx_architecture


def _check_end(architecture: Architecture, antennas: int, side: str) -> None:
    if architecture.rf_chains > antennas and not isinstance(architecture, Digital):
        raise InputError(
            f"There are more RF chains ({architecture.rf_chains}) than {side} antennas: use 1 to {antennas}."
        )
    if isinstance(architecture, WithDelays):
        most, where = (
            architecture.most_delays(Aperture(antennas, architecture.rf_chains)),
            " at the receiver" * (side == "receive"),
        )
        if architecture.delays > most:
            raise InputError(
                f"There are more delays ({architecture.delays}) than a chain has antennas{where}: use 1 to {most}."
            )


def _check_fit(
    architecture: Architecture, method: Method, unlike: Architecture | None, *, downlink: bool, arrays: bool
) -> None:
    if is_ours(method):
        catalogue.require_fit(method.name, type(architecture), downlink=downlink)
    elif not catalogue.fits(type(method), type(architecture), downlink=downlink):
        raise InputError(
            f"{method.name} does not fit the {architecture.name} architecture in a {'downlink' if downlink else 'link'}"
            ": see the `hardware`, `links` and `downlinks` of its class."
        )

    def own(attribute: str) -> str:
        return "." if is_ours(method) else f", or set `{attribute}` in its class if it handles that."

    if arrays and not method.user_arrays:
        able = [
            name
            for name, kind in catalogue.METHODS.items()
            if kind.user_arrays
            and all(isinstance(end, kind.hardware) for end in (architecture, unlike or architecture))
        ]
        raise InputError(
            f"{method.name} serves single-antenna users only. For users with arrays use {' or '.join(able)}"
            + own("user_arrays")
        )
    if unlike is not None and not method.unlike_ends:
        raise InputError(f"{method.name} needs the same hardware at both ends: use direct" + own("unlike_ends"))
    if unlike is not None and not isinstance(unlike, method.hardware):
        raise InputError(
            f"{method.name} needs like ends, and does not fit the {unlike.name} architecture at the receiver: "
            "use direct."
        )


def _streams(ends: list[Architecture], antennas: list[int], users: int, streams: Count | None) -> int:
    """The streams of a link, which is one user, or of each user with an array."""
    shares = (users, 1)
    if streams is None:
        limits = (min(end.rf_chains, size) // share for end, size, share in zip(ends, antennas, shares, strict=True))
        return max(min(limits), 1)
    streams = checks.count("streams", streams)
    # Users who outnumber the chains are served in part, with one stream each.
    chains = [end.rf_chains // share for end, share in zip(ends, shares, strict=True) if not isinstance(end, Digital)]
    most = max(min([*chains, antennas[0] // users, antennas[1]]), 1)
    if streams <= most:
        return streams
    asked = f"{streams}" if users == 1 else f"{streams} for each of {users} users"
    if chains and streams > min(chains):
        raise InputError(
            f"There are more streams ({asked}) than RF chains at one end: use 1 to {most}, or more chains."
        )
    raise InputError(f"There are more streams ({asked}) than antennas at one end: use 1 to {most}.")


def check_scheme(
    architecture: Architecture,
    method: Method,
    tx_antennas: int,
    rx_antennas: int | None,
    streams: Count | None,
    *,
    users: int | None,
    rx_architecture: Architecture | None = None,
) -> int:
    """Refuse sizes that the scheme cannot have. Gives `Problem.streams`.

    `rx_antennas` is `None` for single-antenna users, and `users` is `None` for a link.
    """
    if rx_antennas is None and rx_architecture is not None:
        raise InputError(
            "Single-antenna users have no hardware to choose: give them arrays, or leave the receiver's out."
        )
    # A user's one antenna leaves a method nothing to design.
    arrays = users is not None and (rx_antennas or 1) > 1
    unlike = if_unlike(architecture, rx_architecture) if users is None or arrays else None
    _check_fit(architecture, method, unlike, downlink=users is not None, arrays=arrays)
    _check_end(architecture, tx_antennas, "transmit")
    if rx_antennas is None:
        assert users is not None, "a link has a receive array"
        method.check(architecture, tx_antennas, users)
        if streams is not None and checks.count("streams", streams) != users:
            raise InputError(f"A downlink has one stream for each of its {users} users: leave streams out.")
        return users
    if rx_architecture is not None:
        _check_end(rx_architecture, rx_antennas, "receive")
    ends, antennas = [architecture, rx_architecture or architecture], [tx_antennas, rx_antennas]
    streams = _streams(ends, antennas, users or 1, streams)
    if users is not None:
        method.check(architecture, tx_antennas, users * streams)
    elif unlike is None:
        method.check(architecture, tx_antennas, rx_antennas)
    else:
        for end, size in zip(ends, antennas, strict=True):
            method.check(end, size, size)
    return streams


def capped_chains(
    architecture: Architecture, rx_antennas: int | None, rx_architecture: Architecture | None = None
) -> str | None:
    """What to tell the user if a receiver takes the transmitter's hardware, but has too few antennas for its chains."""
    if rx_antennas is None or rx_architecture is not None or isinstance(architecture, Digital):
        return None
    if architecture.rf_chains <= rx_antennas:
        return None
    return (
        f"A receiver has fewer antennas ({rx_antennas}) than the transmitter has RF chains ({architecture.rf_chains}), "
        "so it uses one chain for each antenna."
    )
