"""The architectures in a ray-traced street at 28 GHz, with a link budget. It needs the `sionna` extra."""

import numpy as np

from experiments.common import Run, Script, command, panels
from experiments.setting import EQUAL_EFFORT
from jaxhbf import io, study


def trace(receivers: int) -> io.PathSet:
    from sionna import rt  # Here, so that a redraw works without it.

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("base", position=[-33.0, 5.0, 10.0]))
    for index, (x, y) in enumerate(np.random.default_rng(0).uniform([-20, -7], [50, 7], (receivers, 2))):
        scene.add(rt.Receiver(f"user{index}", position=[float(x), float(y), 1.5]))
    return io.from_sionna(rt.PathSolver()(scene, max_depth=3, refraction=False, samples_per_src=10**5), scene)


def main(run: Run) -> None:
    file = run.scratch / f"street_paths_{run.trials}.npz"
    if not (run.flags.redraw or file.exists()):
        io.save_paths(file, trace(run.trials))
    arrays = {"antennas": 256, "rx_antennas": run.size(32, 4), "tx_yaw": "45 deg", "rx_yaw": "45 deg"}
    band = {"carrier": None, "bandwidth": ["0.4 GHz", "1 GHz", "2 GHz", "4 GHz"], "subcarriers": 64}
    budget = {"snr": None, "transmit_power": "30 dBm", "noise_figure": "7 dB"}
    results = run.study("street", EQUAL_EFFORT, channel={"file": file}, paths=None, **arrays, **band, **budget)
    throughput, efficiency = panels(2, width=5.2)
    study.plot_sweep(results, "bandwidth", "throughput", ax=throughput).get_legend().remove()
    run.save("street", study.plot_sweep(results, "bandwidth", "throughput_per_watt", ax=efficiency))


script = Script(main, manual_trials=40, default_trials=100)

if __name__ == "__main__":
    command(script)
