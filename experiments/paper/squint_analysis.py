"""The beam squint ratio, the array gain, and the expected array gain against its approximations."""

import jax
import numpy as np

import jaxhbf as hbf
from experiments.common import Run, Script, command, panels

BAND = hbf.Band(300e9, 30e9, 128)
STYLES = (("#0072B2", "o", ":"), ("black", "s", "-"), ("#D55E00", "^", "--"))


def ratio(run: Run) -> None:
    ax, counts, numbers = panels(), run.size([*range(1, 16), 25, 51, 75, 101, 151, 201], [1, 101]), {}
    for antennas, (colour, marker, _) in zip((64, 128, 256), STYLES, strict=True):
        array = hbf.ula(antennas)
        exact = [hbf.squint_ratio(array, hbf.Band(300e9, 30e9, count)) for count in counts]
        closed = hbf.squint_ratio(array, BAND, approximate=True)
        ax.semilogx(counts, exact, marker, color=colour, markersize=4, label=rf"$N \Delta b$ = {antennas / 20:g}")
        ax.axhline(closed, color=colour, linewidth=1)
        numbers[f"antennas_{antennas}"] = {"definition": exact, "closed_form": closed}
    ax.set(xlabel="Subcarriers", ylabel="Beam squint ratio", title="Markers: definition. Lines: closed form")
    ax.legend(frameon=False, fontsize=8, loc=(0.6, 0.6))
    run.save("squint_ratio", ax, subcarriers=counts, **numbers)


def gain(run: Run) -> None:
    def beam(antennas: int, spacing: float) -> np.ndarray:
        return np.exp(-2j * np.pi * spacing * np.arange(antennas) * 0.5)

    *by_angle, by_subcarrier = panels(3, width=4)
    sines, numbers = np.linspace(0.42, 0.58, 401), {}
    edges = hbf.Band(300e9, 30e9 * 127 / 128 * 3 / 2, 3)  # The first subcarrier, the carrier, and the last.
    for ax, spacing in zip(by_angle, (0.5, 0.25), strict=True):
        array = hbf.ula(160, spacing)
        gains = numbers[f"spacing_{spacing}"] = hbf.array_gain(array, edges, beam(160, spacing), np.arcsin(sines))
        for curve, name, (colour, _, dashes) in zip(gains, ("lowest", "carrier", "highest"), STYLES, strict=True):
            ax.plot(sines, curve, dashes, color=colour, label=name)
        ax.set(xlabel="Sine of the angle", title=f"Spacing {spacing}, ratio {hbf.squint_ratio(array, BAND):.1f}")
    for antennas, (colour, _, dashes) in zip((16, 80, 160), STYLES, strict=True):
        curve = numbers[f"antennas_{antennas}"] = hbf.array_gain(
            hbf.ula(antennas), BAND, beam(antennas, 0.5), np.pi / 6
        )[:, 0]
        by_subcarrier.plot(np.arange(1, 129), curve, dashes, color=colour, label=f"ratio {antennas / 160:g}")
    by_subcarrier.set(xlabel="Subcarrier", title="Toward 30 degrees")
    for ax in (*by_angle, by_subcarrier):
        ax.set(ylabel="Normalised array gain", ylim=(0, 1.18))
        ax.legend(frameon=False, fontsize=8, ncols=3, loc="upper center", columnspacing=1)
    run.save("array_gain", by_subcarrier, sines=sines, **numbers)


def expected(run: Run) -> None:
    array, switches = hbf.ula(256), jax.random.permutation(jax.random.key(0), np.arange(256) % 2)
    ratios = run.size(np.array([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4]), np.array([1.6, 6.4]))
    bands = [hbf.Band(300e9, 300e9 * ratio / 16, run.size(128, 4)) for ratio in ratios]
    ax, numbers = panels(), {}
    for name, pattern, colour in (("phase shifters", None, "#0072B2"), ("switches", switches, "#D55E00")):
        for kind, look in (("integral", "o-"), ("approximation", "x--")):
            curve = [hbf.expected_gain(array, band, pattern, approximate=kind != "integral") for band in bands]
            numbers[f"{name}, {kind}"] = curve
            ax.plot(ratios, curve, look, color=colour, label=f"{name}, {kind}")
    ax.set(xlabel="Beam squint ratio", ylabel="Expected array gain", ylim=(0, 1))
    ax.legend(frameon=False, fontsize=8)
    run.save("expected_gain", ax, ratios=ratios, **numbers)


def main(run: Run) -> None:
    ratio(run)
    gain(run)
    expected(run)


script = Script(main, redraws=False)

if __name__ == "__main__":
    command(script)
