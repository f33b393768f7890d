"""Which topology some sizes, or a channel, have."""

from jaxhbf.channel.channel import Channel
from jaxhbf.topology.arrays import ArrayDownlink
from jaxhbf.topology.downlink import Downlink
from jaxhbf.topology.link import Link
from jaxhbf.topology.topology import Topology
from jaxhbf.topology.uplink import ArrayUplink, Uplink


def topology_for(tx_antennas: int, rx_antennas: int | None, users: int | None, detector: str | None = None) -> Topology:
    """`users` is `None` for a link, and `rx_antennas` for single-antenna users. Only an uplink has a `detector`."""
    if users is None:
        assert rx_antennas is not None, "a link has a receive array"
        return Link(tx_antennas, rx_antennas, 1)
    if detector is not None:
        return (Uplink if rx_antennas is None else ArrayUplink)(tx_antennas, rx_antennas or 1, users, detector)
    return Downlink(tx_antennas, 1, users) if rx_antennas is None else ArrayDownlink(tx_antennas, rx_antennas, users)


def topology_of(channel: Channel) -> Topology:
    """The topology that a channel was built for."""
    return topology_for(channel.shape[2], channel.rx and channel.rx.antennas, channel.user_count, channel.detector)
