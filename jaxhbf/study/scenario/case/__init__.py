"""Cases: what each step of a trial is compiled for."""

from jaxhbf.study.scenario.case.channel import ChannelCase, geometry
from jaxhbf.study.scenario.case.identity import residents
from jaxhbf.study.scenario.case.scheme import Case
from jaxhbf.study.scenario.case.shared import EstimationCase, MeasurementCase, SoundingCase

__all__ = ["Case", "ChannelCase", "EstimationCase", "MeasurementCase", "SoundingCase", "geometry", "residents"]
