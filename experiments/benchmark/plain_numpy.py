"""`pga-ts` against PGA with tabu search as the paper writes it, in dense NumPy."""

import jax
import numpy as np

import jaxhbf as hbf
from experiments.benchmark.measure import Bench, best_times, timed
from experiments.benchmark.workload import SNR, Workload


def objective(covariances: np.ndarray, analog: np.ndarray) -> float:
    basis, triangle = np.linalg.qr(analog)
    if np.abs(np.diag(triangle)).min() < 1e-6:
        return -np.inf
    return np.linalg.slogdet(np.eye(analog.shape[1]) + basis.T @ (covariances @ basis))[1].mean() / np.log(2)


def _ascend(covariances: np.ndarray, analog: np.ndarray) -> np.ndarray:
    value = objective(covariances, analog)
    for _ in range(300):
        pushed = analog + covariances @ analog
        slope = (pushed @ np.linalg.inv(analog.T @ pushed)).mean(0).real - analog @ np.linalg.inv(analog.T @ analog)
        for backtracks in range(13):
            trial = np.clip(analog + 0.3**backtracks * slope / np.linalg.norm(slope), 0, 1)
            gain = objective(covariances, trial) - value
            if gain >= 0.2 / np.log(2) * np.vdot(slope, trial - analog):
                analog, value = trial, value + gain
                break
        if gain <= 1e-4 * value:
            break
    return analog


def _end(covariances: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    start = np.zeros((covariances.shape[1], 4))
    while np.linalg.matrix_rank(start) < 4:
        start = generator.integers(0, 2, start.shape).astype(float)
    relaxed = _ascend(covariances, start)
    free = (relaxed > 0.1) & (relaxed < 0.9)
    bits = best = np.where(free, generator.random(relaxed.shape) < relaxed, relaxed.round())
    visited, record, idle = {bits.tobytes()}, objective(covariances, bits), 0
    while len(visited) <= 200 and idle < 10:
        flipped = abs(bits - np.eye(bits.size)[free.ravel()].reshape(-1, *bits.shape))
        scored = [(objective(covariances, other), other) for other in flipped if other.tobytes() not in visited]
        if not scored:
            break
        value, bits = max(scored, key=lambda pair: pair[0])
        visited.add(bits.tobytes())
        best, record, idle = (bits, value, 0) if value > record else (best, record, idle + 1)
    return best


def pga_ts_rate(channel: np.ndarray, snr: float, seed: int) -> float:
    """The rate of a link with 4 chains and streams."""
    generator = np.random.default_rng(seed)
    analog = _end(snr / 4 * channel.conj().mT @ channel, generator)
    received = channel @ np.linalg.qr(analog)[0]
    covariances = snr / 4 * received @ received.conj().mT
    return objective(covariances, _end(covariances, generator))


def measure(work: Workload, trials: int) -> dict[str, float]:
    drawn = [work.draw(jax.random.key(seed)) for seed in range(trials)]
    plain_times, plain_rates = np.transpose(
        [timed(pga_ts_rate, np.asarray(one.dense(), complex), SNR, 0) for one in drawn]
    )
    timed(work.design, drawn[0])
    seconds, designs = best_times(work.design, drawn)
    return {
        "seconds": seconds.mean(),
        "rate": np.mean([float(hbf.rate(*pair, snr=SNR)) for pair in zip(drawn, designs, strict=True)]),
        "plain_seconds": plain_times.mean(),
        "plain_rate": plain_rates.mean(),
    }


def section(bench: Bench) -> str:
    antennas, subcarriers = bench.size((32, 16), bench.shape)
    found = bench.best(measure, Workload("switch", "pga-ts", antennas, subcarriers), bench.trials)
    return (
        f"On {bench.trials} channels of {antennas} antennas and {subcarriers} subcarriers, the same algorithm in dense "
        f"NumPy takes {found['plain_seconds'] / found['seconds']:.0f} times as long as `pga-ts`, for "
        f"{found['plain_rate']:.1f} bit/s/Hz against {found['rate']:.1f}.\n"
    )
