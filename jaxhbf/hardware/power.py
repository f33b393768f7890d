"""Power drawn by the hardware, from the paper's two tables."""

import dataclasses
from collections import Counter
from typing import Any

import equinox as eqx

from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.digital import Digital
from jaxhbf.numerics import checks

CONVERTER_BITS = 8
"""The resolution that `Devices.converter` is taken to have."""


def _watts(default: float | None) -> Any:
    return eqx.field(default=default, kw_only=True)


class Devices(eqx.Module):
    """Watts drawn by one device of each kind. The defaults are the paper's.

    `phase_shifter` defaults to 10 mW per bit, up to 40 mW. That rule gives the paper's 10, 20 and
    40 mW for 1-bit, 2-bit and ideal shifters, and stands in for the resolutions that it leaves out.
    `converter` is one ADC or DAC, of which a chain has two.
    """

    power_amplifier: Any = _watts(0.268)
    low_noise_amplifier: Any = _watts(0.136)
    converter: Any = _watts(0.560)
    mixer: Any = _watts(0.019)
    oscillator: Any = _watts(0.005)
    filter: Any = _watts(0.014)
    baseband_amplifier: Any = _watts(0.005)
    splitter: Any = _watts(0.0195)
    combiner: Any = _watts(0.0195)
    switch: Any = _watts(0.005)
    phase_shifter: Any = _watts(None)
    delay: Any = _watts(0.285)
    fixed_delay: Any = _watts(0.063)

    def __check_init__(self) -> None:
        for name in DEVICE_NAMES:
            if getattr(self, name) is not None or name != "phase_shifter":
                checks.scalar(f"The power of a {name}", getattr(self, name), least=0)


DEVICE_NAMES = tuple(field.name for field in dataclasses.fields(Devices))


def network_bill(architecture: Architecture, antennas: int) -> dict[str, int]:
    """The devices in a transmitter's analog network."""
    bill = architecture.components(Aperture(antennas, min(architecture.rf_chains, antennas)))
    if unknown := set(bill) - set(DEVICE_NAMES):
        raise checks.InputError(f"No device is called {min(unknown)!r}. Use: {', '.join(DEVICE_NAMES)}.")
    return bill


def _end_bill(architecture: Architecture, antennas: int, *, transmit: bool) -> Counter[str]:
    chains = antennas if isinstance(architecture, Digital) else min(architecture.rf_chains, antennas)
    mirror = {} if transmit else {"splitter": "combiner", "combiner": "splitter"}
    bill = Counter({mirror.get(name, name): n for name, n in network_bill(architecture, antennas).items()})
    bill.update({"power_amplifier" if transmit else "low_noise_amplifier": antennas, "converter": 2 * chains})
    bill.update(dict.fromkeys(("mixer", "oscillator", "filter", "baseband_amplifier"), chains))
    return bill


def power_by_device(
    architecture: Architecture,
    tx_antennas: Any,
    rx_antennas: Any = None,
    *,
    devices: Devices | None = None,
    converter_bits: Any = None,
) -> dict[str, Any]:
    """Watts by kind of device. The arguments are those of `power`."""
    checks.instance("architecture", architecture, Architecture, "Phase(rf_chains=4)")
    checks.instance("devices", devices, Devices | None, "Devices(switch=0.002)")
    bill = _end_bill(architecture, checks.count("tx_antennas", tx_antennas), transmit=True)
    if rx_antennas is not None:
        bill += _end_bill(architecture, checks.count("rx_antennas", rx_antennas), transmit=False)
    watts = {name: getattr(devices or Devices(), name) for name in DEVICE_NAMES}
    if watts["phase_shifter"] is None:
        watts["phase_shifter"] = 0.010 * min(getattr(architecture, "bits", 4), 4)
    if converter_bits is not None:
        checks.scalar("converter_bits", converter_bits, least=1)
        watts["converter"] = watts["converter"] * 2.0 ** (converter_bits - CONVERTER_BITS)
    return {name: bill[name] * watts[name] for name in DEVICE_NAMES if bill[name]}


def power(
    architecture: Architecture,
    tx_antennas: Any,
    rx_antennas: Any = None,
    *,
    devices: Devices | None = None,
    converter_bits: Any = None,
) -> Any:
    """Watts drawn by the hardware. Energy efficiency, in bit/s/Hz/W, is the rate over this.

    Args:
        architecture: The hardware at both ends.
        tx_antennas: The transmitter's antennas.
        rx_antennas: The receiver's antennas. Leave it out for a downlink, which counts the
            transmitter alone.
        devices: Your own figures for the devices.
        converter_bits: The converters' resolution. Their power doubles with each bit, and equals
            `devices.converter` at 8 bits.
    """
    parts = power_by_device(architecture, tx_antennas, rx_antennas, devices=devices, converter_bits=converter_bits)
    return sum(parts.values())
