"""The paper's setting, and the schemes that the figures compare."""

from typing import Any

PAPER = {"antennas": 256, "subcarriers": 128, "carrier": 300e9, "bandwidth": 30e9, "paths": 4, "snr": 20}
BANDWIDTHS = [1.875e9, 7.5e9, 13.125e9, 18.75e9, 24.375e9, 30e9, 35.625e9, 41.25e9]
RESOLUTIONS = {"2-bit": 2, "ideal": float("inf"), "1-bit": 1}


def scheme(label: str, architecture: str, method: str = "direct", **settings: Any) -> dict[str, Any]:
    """A scheme with the label that the figures use."""
    return {"label": label, "architecture": architecture, "method": method, **settings}


def at_resolutions(label: str, architecture: str, method: str, **settings: Any) -> list[dict[str, Any]]:
    """A scheme at each of the paper's phase resolutions."""
    return [
        scheme(f"{label}, {name}", architecture, method, bits=bits, **settings) for name, bits in RESOLUTIONS.items()
    ]


# The paper shares the power equally among the streams of every hybrid scheme.
EQUAL_POWER = {"water_filling": False}
LINK = [
    scheme("switch, pga-ts", "switch", "pga-ts", options={"all_neighbors": True}),
    scheme("digital", "digital", "svd"),
    *at_resolutions("phase", "phase", "eigen"),
    *at_resolutions("delay-phase", "delay-phase", "dpp", delays=1),
    *at_resolutions("dynamic-phase", "dynamic-phase", "penalty-wmmse", options=EQUAL_POWER),
    scheme("dynamic-delay", "dynamic-delay", "row-decomposition", delays=2, options=EQUAL_POWER),
]
HEADLINE = [entry for entry in LINK if entry.get("bits", 2) == 2]
SAMPLED = [scheme(f"switch, pga-ts, {count} neighbours", "switch", "pga-ts", neighbors=count) for count in (16, 8)]
DOWNLINK = [
    scheme("switch, fp-ts", "switch", "fp-ts"),
    scheme("digital", "digital", "wmmse"),
    *at_resolutions("phase", "phase", "sohrabi"),
]
EQUAL_EFFORT = [
    scheme(name, name) for name in ("switch", "digital", "phase", "delay-phase", "dynamic-phase", "dynamic-delay")
]
