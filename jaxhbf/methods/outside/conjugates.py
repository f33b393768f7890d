"""Designs that were made for another convention of the signal model, and so need conjugating."""

import itertools
import math

import numpy as np
from jaxtyping import Float

from jaxhbf.channel.channel import Channel
from jaxhbf.hardware.beamformer import Beamformer, Design
from jaxhbf.methods.outside.arguments import dense
from jaxhbf.numerics import conditioning

CLEAR_GAIN = 1.5
ABOVE_CHANCE = 2.0
"""A poor design may gain by luck when it is conjugated, but it then stays near random beams."""
SAMPLED_SUBCARRIERS = 16


def _basis(end: Beamformer, users: int, step: int) -> np.ndarray:
    """An orthonormal basis (user, subcarrier or 1, antenna, column) of an end's analog beams, or else of its beams."""
    beams = conditioning.in_double(end.digital if end.analog is None else end.analog)
    beams = beams.reshape(users, -1, *beams.shape[-2:])[:, ::step]
    return beams @ conditioning.orthonormalising(beams, np.ones((*beams.shape[:2], 1, 1)) * np.eye(beams.shape[-1]))


def captured_powers(channel: Channel, design: Design) -> Float[np.ndarray, "2 2"]:
    """The channel's power between the design's beams over that between random ones, as (precoder, combiner).

    Index 1 has that end conjugated.
    """
    step, users = -(-channel.shape[0] // SAMPLED_SUBCARRIERS), channel.user_count or 1
    matrices = conditioning.in_double(dense(channel)[::step])
    blocks = matrices.reshape(len(matrices), users, -1, channel.shape[2]).swapaxes(0, 1)
    sent = _basis(design.tx, 1, step)
    heard = np.ones((1, 1, 1, 1)) if design.rx is None else _basis(design.rx, users, step)
    pairs = itertools.product((sent, sent.conj()), (heard, heard.conj()))
    powers = [(abs(rx.conj().swapaxes(2, 3) @ blocks @ tx) ** 2).sum() for tx, rx in pairs]
    by_chance = (abs(blocks) ** 2).sum() * math.prod(end.shape[-1] / end.shape[-2] for end in (sent, heard))
    return np.reshape(powers, (2, 2)) / (by_chance or 1)


def conjugation_warning(powers: Float[np.ndarray, "2 2"], where: str) -> str | None:
    """A warning if the beams would capture clearly more of the channel with one end conjugated, or both."""
    if not powers.max() > max(CLEAR_GAIN * powers[0, 0], ABOVE_CHANCE):
        return None
    best = np.unravel_index(powers.argmax(), powers.shape)
    ends = " and ".join(name for name, flipped in zip(("precoder", "combiner"), best, strict=True) if flipped)
    return (
        f"With its {ends} conjugated, the design in {where} would capture {powers.max() / max(powers[0, 0], 1e-9):.2g} "
        "times as much of the channel's power. jaxhbf has y = W^H H F x, and MATLAB's array toolbox has y = x F H W: "
        "conjugate such matrices, and check whether the channel needs --conjugate."
    )
