"""The type of an argument that takes a channel. Like those of `numerics.types`, it admits anything at run time."""

from typing import TYPE_CHECKING, Annotated, TypeAlias

if TYPE_CHECKING:
    from jaxhbf.channel.channel import Channel
    from jaxhbf.numerics.types import ComplexArray

    ChannelLike: TypeAlias = Channel | ComplexArray
else:
    ChannelLike = Annotated[object, "a Channel, or an array (subcarrier, rx or user, tx)"]
