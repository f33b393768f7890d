"""The beams of phase shifters and of switches on one channel, with one chain. It has no trials to average."""

import jax
import numpy as np

import jaxhbf as hbf
from experiments.common import Run, Script, command, panels
from jaxhbf import study


def main(run: Run) -> None:
    band, array, key = hbf.Band(300e9, 30e9, run.size(128, 4)), hbf.ula(run.size(256, 8)), jax.random.key(0)
    channel = hbf.random_channel(key, band, array, array)
    azimuth, numbers = np.arcsin(np.linspace(-1, 1, 2001)), {}
    axes = panels(2, 2, width=5.2)
    schemes = (hbf.Phase(1), hbf.method("eigen")), (hbf.Switch(1), hbf.PgaTabu(all_neighbors=True))
    for (top, bottom), (hardware, method) in zip(axes.T, schemes, strict=True):
        design = hbf.design(channel, hardware, method, snr=100.0, key=key)
        gain = hbf.array_gain(array, hbf.Band(300e9, 0, 1), design.tx.analog, azimuth)[0]
        top.plot(np.degrees(azimuth), gain, color="black", linewidth=0.8)
        top.plot(np.degrees(channel.paths.aod), [1.05] * 4, "v", color="#D55E00", label="paths")
        rate = float(hbf.rate(channel, design, snr=100.0))
        top.set(
            xlabel="Azimuth (deg)",
            ylabel="Array gain at the carrier",
            xlim=(-90, 90),
            xticks=range(-90, 91, 30),
        )
        top.set_title(f"{hardware.name}, {method.name}: {rate:.1f} bit/s/Hz")
        top.legend(frameon=False, loc="center left")
        study.plot_beams(array, band, design.tx, ax=bottom)
        numbers[hardware.name] = {"rate": rate, "gain": np.round(np.asarray(gain, float), 4)}
    run.save("beam_patterns", axes[0, 0], azimuth=azimuth.round(5), **numbers)


script = Script(main, redraws=False)

if __name__ == "__main__":
    command(script)
