import math

import jax
import pytest

import jaxhbf as hbf

T, R, C, D = 64, 48, 4, 3
CHAIN = 19 + 5 + 14 + 5 + 2 * 560
HYBRID = T * 268 + R * 136 + 2 * C * CHAIN
MESH = (R + C) * 19.5 + (T + C) * 19.5


@pytest.mark.parametrize(
    ("architecture", "milliwatts"),
    [
        (hbf.Digital(), T * 268 + R * 136 + (T + R) * CHAIN),
        (hbf.Switch(C), HYBRID + (T + R) * C * 5 + MESH),
        *[
            (hbf.Phase(C, bits=b), HYBRID + (T + R) * C * p + MESH)
            for b, p in [(1, 10), (2, 20), (3, 30), (6, 40), (math.inf, 40)]
        ],
        (hbf.SubarrayPhase(C), HYBRID + (T + R) * 20 + 2 * C * 19.5),
        (hbf.SubarraySwitch(C), HYBRID + (T + R) * 5 + 2 * C * 19.5),
        (hbf.SubarrayDelay(C, delays=D), HYBRID + (T + R) * 20 + 2 * C * D * 285 + 2 * C * (1 + D) * 19.5),
        (hbf.DynamicPhase(C), HYBRID + (T + R) * (5 + 20) + C * 39),
        (hbf.DelayPhase(C, delays=D), HYBRID + (T + R) * C * 20 + 2 * C * D * 285 + MESH + 2 * C * D * 19.5),
        (hbf.DynamicDelay(C, delays=D), HYBRID + (T + R) * 5 + 2 * C * D * 63 + 2 * C * D * 19.5),
    ],
)
def test_power_is_the_papers_table(architecture, milliwatts):
    assert hbf.power(architecture, T, R) == pytest.approx(milliwatts / 1000)


def test_transmitter_alone_and_overrides():
    parts = hbf.power_by_device(hbf.Switch(C), T, devices=hbf.Devices(switch=0.001), converter_bits=6)
    assert (parts["splitter"], parts["combiner"]) == pytest.approx((C * 0.0195, T * 0.0195))
    assert (parts["switch"], parts["converter"]) == pytest.approx((T * C * 0.001, 2 * C * 0.560 / 4))
    assert "low_noise_amplifier" not in parts


def test_insertion_loss_counts_the_devices_on_the_way():
    losses = {"switch_loss": 1.0, "phase_shifter_loss": 5.0, "delay_loss": 7.0, "splitter_loss": 0.5}
    expected = {
        hbf.Digital: 0,
        hbf.Switch: 2,
        hbf.Phase: 6,
        hbf.DelayPhase: 13,
        hbf.DynamicPhase: 6.5,
        hbf.DynamicDelay: 8.5,
        hbf.SubarrayPhase: 5.5,
        hbf.SubarraySwitch: 1.5,
        hbf.SubarrayDelay: 12.5,
        hbf.Ideal: 0,
    }
    for kind, decibels in expected.items():
        assert hbf.insertion_gain(kind(), **losses) == pytest.approx(10 ** (-decibels / 5), rel=1e-5)
        assert hbf.insertion_gain(kind()) == 1
        for ends, total in ((1, 6), (2, 6 + decibels)):
            unlike = hbf.insertion_gain(hbf.Phase(), rx_architecture=kind(), ends=ends, **losses)
            assert unlike == pytest.approx(10 ** (-total / 10), rel=1e-5)


def test_each_end_pays_for_its_own_hardware():
    arguments, handset = (hbf.SubarrayPhase(C, bits=3), T, R), {"rx_architecture": hbf.Phase(2, bits=1)}
    ends = hbf.power_by_end(*arguments, **handset)
    tx, rx = T * (268 + 30) + C * (CHAIN + 19.5), R * (136 + 2 * 10 + 19.5) + 2 * (CHAIN + 19.5)
    assert [1000 * sum(ends[end].values()) for end in ("tx", "rx")] == pytest.approx([tx, rx])
    assert 1000 * hbf.power(*arguments, **handset) == pytest.approx(tx + rx)
    assert hbf.power_by_end(*arguments[:2]) == {"tx": ends["tx"], "rx": {}}


def test_a_block_pays_only_for_the_delays_that_it_can_use():
    assert hbf.power_by_device(hbf.SubarrayDelay(4, delays=2), 5)["delay"] == pytest.approx(5 * 0.285)


def test_amplifiers_draw_the_transmit_power_over_their_efficiency():
    def watts(dbm):
        return hbf.power(hbf.Phase(), T, R, amplifier_efficiency=0.25, transmit_power_dbm=dbm)

    assert watts(33) == pytest.approx(hbf.power(hbf.Phase(), T, R) - T * 0.268 + 10**0.3 * 4)
    assert jax.grad(watts)(30.0) == pytest.approx(4 * math.log(10) / 10)


def test_link_budget():
    assert hbf.link_snr(30, 1e9, 10) == pytest.approx(1 / (1.380649e-23 * 290 * 1e9 * 10), rel=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hbf.Switch(0), "at least 1"),
        (lambda: hbf.Phase(4, bits=0), "1 to 16"),
        (lambda: hbf.Phase(4, bits=1.5), "1 to 16"),
        (lambda: hbf.DelayPhase(delays=0), "delays"),
        (lambda: hbf.DynamicDelay(max_delay=-1), "max_delay"),
        (lambda: hbf.Devices(switch=-1), "switch"),
        (lambda: hbf.power(hbf.Ideal(), T), "no power figure"),
        (lambda: hbf.power(hbf.Phase(), T, R, rx_architecture=hbf.Ideal()), "no power figure"),
        (lambda: hbf.power(hbf.Phase(), T, amplifier_efficiency=0.3), "transmit_power_dbm"),
        (lambda: hbf.power(hbf.Phase(), T, amplifier_efficiency=30, transmit_power_dbm=30), "0.3"),
        (lambda: hbf.power(hbf.Phase(), T, amplifier_efficiency=0, transmit_power_dbm=30), "above 0"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(hbf.InputError, match=message):
        build()
