"""Each baseline as its source states it, in dense NumPy and run to convergence.

A link's function takes H (subcarrier, rx, tx) with the SNR folded in, and gives the precoder and the combiner.
"""

import numpy as np

from tests.plain import hermitian


def quantised(matrix, bits):
    if bits == np.inf:
        return np.exp(1j * np.angle(matrix))
    notch = 2 * np.pi / 2**bits
    return np.exp(1j * notch * np.round(np.angle(matrix) / notch))


def unit(precoder):
    return precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)


def water(gains):
    """The powers that maximise the sum of log(1 + gain power), by bisection of the level."""
    floors = 1 / np.maximum(gains, 1e-30)
    low, high = floors.min(-1, keepdims=True), floors.min(-1, keepdims=True) + 1
    for _ in range(60):
        level = (low + high) / 2
        over = np.maximum(level - floors, 0).sum(-1, keepdims=True) > 1
        low, high = np.where(over, low, level), np.where(over, level, high)
    return np.maximum(low - floors, 0)


def optimum(H, streams):
    """The leading right and left singular vectors."""
    left, _, right = np.linalg.svd(H, full_matrices=False)
    return hermitian(right)[..., :streams], left[..., :streams]


def behind(H, analog, filling):
    """The precoder on the modes of the channel behind an analog matrix."""
    basis = np.linalg.qr(analog)[0]
    _, values, right = np.linalg.svd(H @ basis, full_matrices=False)
    # A stream that is off keeps a trace of power, so that the precoder still spans the analog matrix.
    return unit(basis @ hermitian(right) * (np.sqrt(water(values**2) + 1e-16)[:, None] if filling else 1))


def svd(H, chains):
    precoder = behind(H, np.eye(H.shape[2]), False)[..., :chains]
    precoder = unit(precoder * np.sqrt(water(np.linalg.svd(H, compute_uv=False)[:, :chains] ** 2))[:, None])
    return precoder, optimum(H, chains)[1]


def by_covariance(H, analog_for, filling):
    """The precoder from the mean of H^H H, and then the combiner from the mean of H F F^H H^H."""
    precoder = behind(H, analog_for(np.tensordot(H.conj(), H, ((0, 1), (0, 1))) / len(H), False), filling)
    received = H @ precoder
    return precoder, analog_for(np.tensordot(received, received.conj(), ((0, 2), (0, 2))) / len(H), True)


def eigen(H, chains, bits):
    return by_covariance(H, lambda covariance, _: quantised(np.linalg.eigh(covariance)[1][:, -chains:], bits), False)


def sohrabi_analog(covariance, chains, bits):
    """Algorithm 1 of Sohrabi and Yu: from all ones, set each element to maximise log det(I + F^H R F)."""
    analog, value = np.ones((len(covariance), chains), complex), 0
    for _ in range(200):
        for chain in range(chains):
            others = np.delete(analog, chain, 1)
            pushed = covariance @ others
            form = covariance - pushed @ np.linalg.solve(
                np.eye(chains - 1) + hermitian(others) @ pushed, hermitian(pushed)
            )
            for n in range(len(form)):
                analog[n, chain] = quantised(form[n] @ analog[:, chain] - form[n, n] * analog[n, chain], bits)
        before, value = value, np.linalg.slogdet(np.eye(chains) + hermitian(analog) @ covariance @ analog)[1]
        if value - before < 1e-5 * value:
            break
    return analog


def sohrabi(H, chains, bits):
    def analog_for(covariance, receiving):
        return sohrabi_analog(covariance / len(covariance) / (1 if receiving else chains), chains, bits)

    return by_covariance(H, analog_for, True)


def omp(H, chains, bits, tx_atoms, rx_atoms):
    """Algorithm 1 of El Ayach et al. at each end, on the paths' responses at the carrier."""

    def fit(target, atoms):
        atoms, chosen, residual = quantised(atoms, bits), [], target
        for _ in range(chains):
            chosen.append((abs(hermitian(atoms) @ residual) ** 2).sum((0, 2)).argmax())
            fitted = atoms[:, chosen] @ np.linalg.pinv(atoms[:, chosen]) @ target
            residual = target - fitted
        return unit(fitted)

    return map(fit, optimum(H, chains), (tx_atoms, rx_atoms))


def procrustes(matrix):
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def altmin(H, chains, bits, generator):
    """PE-AltMin for OFDM at each end."""

    def fit(target):
        analog, value = np.exp(2j * np.pi * generator.random((target.shape[1], chains))), 0
        for _ in range(2000):
            pull = (target @ hermitian(procrustes(hermitian(analog) @ target))).sum(0)
            analog, before, value = quantised(pull, np.inf), value, abs(pull).sum()
            if value - before < 1e-6 * value:
                break
        analog = quantised(analog, bits)
        return unit(analog @ procrustes(hermitian(analog) @ target))

    return map(fit, optimum(H, chains))


def mo_altmin(H, chains, bits, generator):
    """MO-AltMin for OFDM at each end: least squares, and conjugate gradients on the circles with Armijo's rule."""

    def descend(analog, target, digital):
        def cost(analog):
            return np.linalg.norm(target - analog @ digital) ** 2

        def tangent(vector):
            return vector - (vector * analog.conj()).real * analog

        direction = last = np.zeros_like(analog)
        for _ in range(50):
            slope = tangent(2 * (analog @ digital - target) @ hermitian(digital))
            share = max(np.vdot(slope, slope - tangent(last)).real, 0) / (np.vdot(last, last).real or np.inf)
            direction, last, value = share * tangent(direction) - slope, slope, cost(analog)
            direction = direction if np.vdot(direction, slope).real < 0 else -slope
            for step in 0.5 ** np.arange(40) / np.linalg.norm(direction):
                moved = (analog + step * direction) / abs(analog + step * direction)
                if cost(moved) <= value + 0.5 * step * np.vdot(direction, slope).real:
                    break
            analog = moved
            if value - cost(analog) < 1e-6:
                break
        return analog, cost(analog)

    def fit(target):
        analog, side_by_side = np.exp(2j * np.pi * generator.random((target.shape[1], chains))), np.hstack(target)
        for _ in range(500):
            digital = np.linalg.pinv(analog) @ side_by_side
            before = np.linalg.norm(side_by_side - analog @ digital) ** 2
            analog, cost = descend(analog, side_by_side, digital)
            if before - cost <= (0.1 if len(target) > 1 else 1e-3):
                break
        analog = quantised(analog, bits)
        return unit(analog @ np.linalg.pinv(analog) @ target)

    return map(fit, optimum(H, chains))


def runs(antennas, chains):
    """The wires of equal sub-arrays on a line."""
    return np.eye(chains).repeat(antennas // chains, 0)


def subarray_altmin(H, chains, bits, generator):
    """SDR-AltMin at each end. With equal blocks, its digital step's optimum is least squares at the power limit."""

    def fit(target):
        wires = runs(target.shape[1], chains)
        analog, cost = wires * np.exp(2j * np.pi * generator.random(wires.shape)), np.inf
        for _ in range(2000):
            digital = unit(hermitian(analog) @ target) * chains / len(wires) ** 0.5
            analog = wires * quantised((target @ hermitian(digital)).sum(0), np.inf)
            before, cost = cost, np.linalg.norm(target - analog @ digital) ** 2
            if before - cost < 1e-5:
                break
        analog = wires * quantised(analog, bits)
        return unit(analog @ hermitian(analog) @ target)

    return map(fit, optimum(H, chains))


def each_end(H, chains, analog_for):
    """The precoder, and then the combiner for what that sends. `analog_for` takes G with the SNR per stream."""
    precoder = behind(H, analog_for(H / chains**0.5), True)
    return precoder, analog_for(hermitian(H @ precoder))


def sic_analog(G, wires, bits):
    """Gao et al.: each block takes the leading eigenvector of its part of G^H (I + G P P^H G^H)^-1 G."""
    analog = np.zeros(wires.shape, complex)
    for chain, fed in enumerate(wires.T > 0):
        seen = G @ analog
        left = (hermitian(G) @ np.linalg.solve(np.eye(G.shape[1]) + seen @ hermitian(seen), G)).mean(0)
        analog[fed, chain] = quantised(np.linalg.eigh(left[fed][:, fed])[1][:, -1], bits) / fed.sum() ** 0.5
    return analog


def sic(H, chains, bits):
    return each_end(H, chains, lambda G: sic_analog(G, runs(G.shape[2], chains), bits))


def dft_beams(size):
    return np.exp(2j * np.pi * np.outer(np.arange(4 * size), np.arange(size)) / (4 * size))


def swept(wires, beams, rate_of):
    """Each chain in turn takes the beam with which the chains so far have the best rate."""
    analog = np.zeros((len(wires), 0))
    for fed in wires.T > 0:
        columns = np.zeros((len(beams), len(wires), 1), complex)
        columns[:, fed, 0] = beams
        tried = (np.hstack([analog, column]) for column in columns)
        analog = max(tried, key=lambda F: rate_of(np.linalg.qr(F)[0]) * (np.linalg.matrix_rank(F) == F.shape[1]))
    return analog


def codebook_analog(G, wires, beams):
    def rate_of(basis):
        return np.linalg.slogdet(np.eye(basis.shape[1]) + hermitian(G @ basis) @ G @ basis)[1].mean()

    return swept(wires, beams, rate_of)


def codebook(H, wires, bits):
    beams = quantised(dft_beams(int(wires[:, 0].sum())), bits)
    return each_end(H, wires.shape[1], lambda G: codebook_analog(G, wires, beams))


def codebook_downlink(H, wires, bits):
    """The analog matrix: greedy on the rate that the users would have together."""
    return codebook_analog(H / H.shape[1] ** 0.5, wires, quantised(dft_beams(int(wires[:, 0].sum())), bits))


def dpp(H, bits, delays, ratios, tx_sines, rx_sines):
    """A chain for each path. The shifters point each sub-array at it, and a delay adds the sub-array's offset."""

    def analog(sines, antennas):
        run, place = np.divmod(np.arange(antennas), antennas // delays)
        offsets = np.outer(run * (antennas // delays), sines)
        return quantised(np.exp(-1j * np.pi * np.outer(place, sines)), bits) * np.exp(
            -1j * np.pi * np.multiply.outer(ratios, offsets)
        )

    return behind(H, analog(tx_sines, H.shape[2]), False), analog(rx_sines, H.shape[1])


def row_decomposition(H, chains, delays, ratios, generator):
    """Each antenna's row of the switch matrix by trying every choice, and then a Procrustes fit, in turn."""

    def fit(target):
        antennas = target.shape[1]
        response = np.exp(-2j * np.pi * np.outer(ratios, np.linspace(0, (antennas - 1) / 2, delays)))
        choices = (np.eye(chains)[None, :, None] * response[:, None, :, None]).reshape(len(H), -1, chains)
        picked = generator.integers(0, chains * delays, antennas)
        for _ in range(2000):
            digital = procrustes(hermitian(choices[:, picked]) @ target)
            errors = (abs(target[:, :, None] - (choices @ digital)[:, None]) ** 2).sum((0, 3))
            if (errors.argmin(1) == picked).all():
                break
            picked = errors.argmin(1)
        return unit(choices[:, picked] @ digital)

    return map(fit, optimum(H, chains))


def penalty_wmmse(H, chains, bits, generator):
    """Block descent on the weighted MSE plus a growing penalty on the distance from the hybrid product, per end."""

    def design(G):
        antennas, eye = G.shape[2], np.eye(chains)
        free = unit(optimum(G, chains)[0])
        analog = eye[generator.integers(0, chains, antennas)] * np.exp(2j * np.pi * generator.random((antennas, 1)))
        for penalty in np.geomspace(0.1, 1e3, 150):
            digital = np.linalg.pinv(analog) @ free
            pull = (free @ hermitian(digital)).sum(0)
            fit = 2 * (pull * quantised(pull, bits).conj()).real - (abs(digital) ** 2).sum((0, 2))
            analog = eye[fit.argmax(1)] * quantised(pull, bits)
            weight = eye + hermitian(G @ free) @ G @ free
            seen = hermitian(G) @ G @ free @ np.linalg.inv(weight)
            noise = np.trace(eye - np.linalg.inv(weight), axis1=1, axis2=2).real[:, None, None]
            system = seen @ weight @ hermitian(seen) + (noise + penalty) * np.eye(antennas)
            free = unit(np.linalg.solve(system, seen @ weight + penalty * analog @ np.linalg.pinv(analog) @ free))
        return analog

    precoder = behind(H, design(H), False)
    return precoder, design(hermitian(H @ precoder) * chains**0.5)


def wmmse(H, generator):
    """Shi et al. on each subcarrier, from a random start, with the power multiplier by bisection."""
    precoder = unit(generator.normal(size=(*hermitian(H).shape, 2)).view(complex)[..., 0])
    for _ in range(300):
        heard = H @ precoder
        own = np.diagonal(heard, axis1=1, axis2=2)
        receive = own / ((abs(heard) ** 2).sum(2) + 1)
        weight = 1 / (1 - receive.conj() * own).real
        values, vectors = np.linalg.eigh(hermitian(H) * (weight * abs(receive) ** 2)[:, None] @ H)
        pull = hermitian(vectors) @ hermitian(H) * (weight * receive)[:, None]
        low, high = np.full((len(H), 1), 1e-12), np.full((len(H), 1), 1e9)
        for _ in range(40):
            middle = np.sqrt(low * high)
            over = ((abs(pull) ** 2).sum(2) / (values + middle) ** 2).sum(1, keepdims=True) > 1
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        precoder = unit(vectors @ (pull / (values + high)[..., None]))
    return precoder


def zero_forcing(H):
    beams = np.linalg.pinv(H)
    lengths = np.linalg.norm(beams, axis=1)
    return beams * (np.sqrt(water(lengths**-2.0)) / lengths)[:, None]


def sohrabi_downlink(H, chains, bits):
    """The analog matrix."""
    return sohrabi_analog((hermitian(H) @ H).mean(0) / H.shape[1] / H.shape[2], chains, bits)
