"""Design and compare wideband hybrid beamformers.

Files are read by `jaxhbf.io`, and studies are run by `jaxhbf.study`. Neither is imported here.
"""

from jaxhbf.channel.arrays import AntennaArray, ula, upa
from jaxhbf.channel.assembly import ray_channel, tap_channel
from jaxhbf.channel.band import Band
from jaxhbf.channel.budget import link_snr
from jaxhbf.channel.channel import Channel, dense_channel
from jaxhbf.channel.estimate import noisy_estimate
from jaxhbf.channel.gas import gas_attenuation
from jaxhbf.channel.models.catalogue import channel_model
from jaxhbf.channel.models.model import ChannelModel
from jaxhbf.channel.models.paper import random_channel
from jaxhbf.channel.paths import Paths, random_paths
from jaxhbf.hardware.architecture import Aperture, Architecture
from jaxhbf.hardware.beamformer import Beamformer, Design, Status
from jaxhbf.hardware.delay_phase import DelayPhase
from jaxhbf.hardware.digital import Digital
from jaxhbf.hardware.dynamic_delay import DynamicDelay
from jaxhbf.hardware.dynamic_phase import DynamicPhase
from jaxhbf.hardware.ideal import Ideal
from jaxhbf.hardware.losses import insertion_gain
from jaxhbf.hardware.phase import Phase
from jaxhbf.hardware.power import Devices, power, power_by_device, power_by_end
from jaxhbf.hardware.subarrays import SubarrayDelay, SubarrayPhase, SubarraySwitch
from jaxhbf.hardware.switch import Switch
from jaxhbf.methods.catalogue import method
from jaxhbf.methods.completion import complete
from jaxhbf.methods.design import design
from jaxhbf.methods.direct.direct import Direct
from jaxhbf.methods.link import design_link
from jaxhbf.methods.method import Method, Problem, Report
from jaxhbf.methods.switch.fp import FpTabu
from jaxhbf.methods.switch.pga import PgaTabu
from jaxhbf.metrics.analog import analog_gradient, analog_objective
from jaxhbf.metrics.fractional import fp_gradient, fp_objective
from jaxhbf.metrics.rates import rate, subcarrier_rates, user_rates
from jaxhbf.metrics.squint import array_gain, beam_pattern, expected_gain, squint_ratio
from jaxhbf.numerics.checks import InputError
from jaxhbf.solvers.allocation import equal_power, mmse_combiner, water_filling
from jaxhbf.solvers.ascent import projected_ascent
from jaxhbf.solvers.solution import Solution

__all__ = [
    "AntennaArray",
    "Aperture",
    "Architecture",
    "Band",
    "Beamformer",
    "Channel",
    "ChannelModel",
    "DelayPhase",
    "Design",
    "Devices",
    "Digital",
    "Direct",
    "DynamicDelay",
    "DynamicPhase",
    "FpTabu",
    "Ideal",
    "InputError",
    "Method",
    "Paths",
    "PgaTabu",
    "Phase",
    "Problem",
    "Report",
    "Solution",
    "Status",
    "SubarrayDelay",
    "SubarrayPhase",
    "SubarraySwitch",
    "Switch",
    "analog_gradient",
    "analog_objective",
    "array_gain",
    "beam_pattern",
    "channel_model",
    "complete",
    "dense_channel",
    "design",
    "design_link",
    "equal_power",
    "expected_gain",
    "fp_gradient",
    "fp_objective",
    "gas_attenuation",
    "insertion_gain",
    "link_snr",
    "method",
    "mmse_combiner",
    "noisy_estimate",
    "power",
    "power_by_device",
    "power_by_end",
    "projected_ascent",
    "random_channel",
    "random_paths",
    "rate",
    "ray_channel",
    "squint_ratio",
    "subcarrier_rates",
    "tap_channel",
    "ula",
    "upa",
    "user_rates",
    "water_filling",
]
