"""A user's function in `jax.numpy` as an objective."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhbf.goals.objectives import Delivery, Objective
from jaxhbf.numerics.arguments import Adapter, name_of
from jaxhbf.numerics.errors import InputError
from jaxhbf.topology.catalogue import topology_of


def _of_end(end: int, part: str) -> Callable[[Delivery], Array | None]:
    return lambda delivery: next((getattr(one, part) for one in delivery.design().ends[end : end + 1]), None)


def _matrices(delivery: Delivery) -> Array:
    channel = delivery.channel
    return channel.dense().reshape(channel.shape[0], *topology_of(channel).row_axes.values(), -1)


OFFERED: dict[str, Callable[[Delivery], Any]] = {
    "H": _matrices,
    **{
        letter + suffix: _of_end(end, part)
        for end, letter in enumerate("FW")
        for suffix, part in (("", "matrix"), ("_RF", "analog"), ("_BB", "digital"))
    },
    "snr": lambda delivery: delivery.snr,
    "frequencies": lambda delivery: delivery.channel.band and delivery.channel.band.frequencies,
    "rate": lambda delivery: delivery.rate,
    "user_rates": lambda delivery: delivery.user_rates,
    "sinr": lambda delivery: delivery.reception.sinr,
    "weights": lambda delivery: delivery.weights,
}
"""The arguments that a user's objective or metric may name. What a design does not have is `None`."""


class OwnObjective(Objective):
    """A function that is given the arguments that it names, and returns one real number to maximise."""

    function: Callable = eqx.field(static=True)
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True, default=())
    sees_matrices: ClassVar[bool] = True

    def adapter(self) -> Adapter:
        """This refuses a function whose arguments cannot be supplied."""
        return Adapter(self.function, OFFERED, dict(self.options))

    @property
    def name(self) -> str:  # pyright: ignore
        """The function's name."""
        return name_of(self.function)

    def value(self, delivery: Delivery) -> Float[Array, ""]:
        try:
            returned = self.adapter()(delivery)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"JAX cannot trace the objective {self.name}, so it cannot be differentiated. Write it with jax.numpy "
                f"and jnp.where, and not with NumPy, float() or if. {str(error).splitlines()[0]}"
            ) from error
        if not isinstance(returned, jax.Array | int | float) or jnp.size(returned) != 1:
            found = f"the shape {returned.shape}" if isinstance(returned, jax.Array) else f"{returned!r:.40}"
            raise InputError(f"The objective {self.name} must return one number from jax.numpy, not {found}.")
        if jnp.iscomplexobj(returned):
            raise InputError(f"The objective {self.name} is complex, and must be real: return its .real or its abs().")
        return jnp.asarray(returned, float).reshape(())
