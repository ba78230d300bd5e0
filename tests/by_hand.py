"""Narrowband receivers with LMMSE, and what they give and draw, with none of the product's code.

A channel is (..., antennas or chains, transmitters), over noise of unit variance. Users come first.
"""

import numpy as np

STEPS = {1: 1.5958, 2: 0.9957, 3: 0.5860, 4: 0.3352, 5: 0.1881}  # Max, 1960, Table II.
# The error of the best uniform quantizer, by bits: Max's up to 5, and by quadrature beyond.
BETA = np.array([1, 0.3634, 0.1188, 0.03744, 0.01154, 0.003490, 0.001040, 0.0003044, 0.0000877])
LENS = 10 ** (-3 / 20)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def quantize(x, step, bits):
    half = 2 ** (bits - 1)
    return (np.clip(np.floor(x / step), -half, half - 1) + 0.5) * step


def plane_waves(rng, shape, *size):
    """(*size, antennas), from in front of a panel and near the horizon."""
    row, column = np.indices(shape).reshape(2, -1)
    down, across = rng.uniform(-0.3, 0.3, (*size, 1)), rng.uniform(-0.85, 0.85, (*size, 1))
    return np.exp(-1j * np.pi * (row * down + column * across))


def fading(rng, shape, blocks):
    """(blocks, antennas, 4 users) at 0 dB. Each user has three paths, drawn anew in each block."""
    gains = gaussian(rng, blocks, 4, 3) * [1, 0.5, 0.25]
    h = np.einsum("bup,bupa->bau", gains, plane_waves(rng, shape, blocks, 4, 3))
    return h / np.sqrt(np.mean(np.abs(h) ** 2))


def blocked(rng):
    """16 blocks on 4 × 8 antennas. A fifth transmitter comes in at 30 dB in one block of four."""
    users, blocker = fading(rng, (4, 8), 16), 1000**0.5 * plane_waves(rng, (4, 8), 16)
    blocker[np.arange(16) % 4 != 1] = 0
    return np.dstack([users, blocker])


def beams(h, shape):
    panel = h.reshape(*h.shape[:-2], *shape, -1)
    return np.fft.ifft2(panel, axes=(-3, -2), norm="ortho").reshape(h.shape)


def strongest(h, count):
    return h[np.argsort(-np.sum(np.abs(h) ** 2, axis=1))[:count]]


def chain_w(bits, analog_mw):
    """An RF chain, two ADCs at 1 GS/s, and the parts before them. The baseband adds 0.2 W."""
    return np.where(bits > 0, analog_mw + 40 + 2 * 0.494 * 2.0**bits, 0) / 1e3


def _weights(h, bits):
    """One over each chain's noise and distortion, by the additive quantization noise model."""
    return (1 - BETA[bits]) / (1 + BETA[bits] * np.sum(np.abs(h) ** 2, axis=-1))


def _errors(h, bits):
    """The covariance of what LMMSE gets wrong."""
    gram = (h.conj().swapaxes(-1, -2) * _weights(h, bits)[..., None, :]) @ h
    return np.linalg.inv(np.eye(h.shape[-1]) + gram)


def predicted_rates(h, bits):
    return -np.log2(np.einsum("...uu->...u", _errors(h, bits)).real)


def simulated_rates(rng, h, bits, samples=16_000):
    sent = gaussian(rng, samples, h.shape[1])
    y = sent @ h.T + gaussian(rng, samples, len(h))
    step = STEPS[bits] * np.sqrt((1 + np.sum(np.abs(h) ** 2, axis=1)) / 2)
    y = quantize(y.real, step, bits) + 1j * quantize(y.imag, step, bits)
    combined = y @ (_errors(h, bits) @ h.conj().T * _weights(h, bits)).T
    gain = np.sum(combined * sent.conj(), axis=0) / np.sum(np.abs(sent) ** 2, axis=0)
    return np.log2(1 + np.abs(gain) ** 2 / np.var(combined - gain * sent, axis=0))


def _descent(h, widths, watts, score):
    """(steps, blocks, chains): bits from the finest to none, always by the least loss a watt."""
    blocks, widths = np.arange(len(h)), np.array(widths)
    weights = np.stack([_weights(h, width) for width in widths], axis=-1)
    path = [np.full(h.shape[:2], widths.max())]
    while (bits := path[-1].copy()).any():
        errors = _errors(h, bits)
        # To change one chain's weight is a change of rank one, so Sherman and Morrison price it.
        reach, own = h @ errors, np.einsum("buu->bu", errors).real
        change = np.minimum(weights - _weights(h, bits)[..., None], 0)
        change /= 1 + change * np.sum(reach * h.conj(), axis=-1).real[..., None]
        after = own[:, None, None] - change[..., None] * np.abs(reach[:, :, None]) ** 2
        lost = score(-np.log2(own))[:, None, None] - score(-np.log2(after))
        saved = watts[bits][..., None] - watts[widths]
        price = np.divide(lost, saved, out=np.full_like(lost, np.inf), where=saved > 0)
        chain, width = np.divmod(price.reshape(len(h), -1).argmin(axis=1), len(widths))
        bits[blocks, chain] = widths[width]
        path.append(bits)
    return np.array(path)


def ladder_w(h, analog_mw, score, target, chooses_beams):
    """The least power on each rung at which the mean ``score`` of the rates is ``target``."""
    watts, chains = chain_w(np.arange(9), analog_mw), h.shape[1]

    def rated(bits):
        return score(predicted_rates(h, bits)), 0.2 + watts[bits].sum(axis=-1)

    def the_same_in_every_block(scores, power):
        return power.mean(axis=1)[scores.mean(axis=1) >= target].min(initial=np.inf)

    def at_one_price(scores, power):
        low, high, least, blocks = 1e-3, 1e3, np.inf, np.arange(len(h))
        for _ in range(30):
            price = np.sqrt(low * high)
            chosen = np.argmax(scores - price * power, axis=0), blocks
            if scores[chosen].mean() >= target:
                low, least = price, power[chosen].mean()
            else:
                high = price
        return least

    gated = [rated(_descent(h, [0, bits], watts, score)) for bits in range(1, 9)]
    first = np.tri(chains, dtype=int)[:, None].repeat(len(h), axis=1)
    fixed = gated if chooses_beams else [rated(bits * first) for bits in range(1, 9)]
    free = rated(_descent(h, range(9), watts, score))
    return [
        min(the_same_in_every_block(*each) for each in fixed),
        min(at_one_price(*each) for each in gated),
        at_one_price(*np.concatenate(gated, axis=1)),
        at_one_price(*np.concatenate([*gated, free], axis=1)),
    ]


def normal(rng, *shape):
    """Circular Gaussian values of unit power."""
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]


def covariances(channel, beta):
    """D_α H and R_ηη as whole matrices."""
    alpha = np.diag(1 - beta)
    quantization = alpha @ np.diag(beta * (1 + np.diag(channel @ channel.conj().T).real))
    return alpha @ channel, alpha @ alpha + quantization
