"""A few paths on a panel, and what they give, with none of the product's code."""

import numpy as np


class Link:
    """``a`` is (antennas, users, paths), with the column fastest, and ``tau`` (users, paths)."""

    def __init__(self, rng, rows=3, columns=6, users=3, paths=4):
        self.shape, size = (rows, columns), (users, paths)
        self.azimuth, self.zenith = rng.uniform(-1.2, 1.2, size), rng.uniform(1.1, 2, size)
        self.tau = np.sort(rng.exponential(60e-9, size))
        self.tau -= self.tau[:, :1]
        self.gain = np.exp(2j * np.pi * rng.random(size) - self.tau / 150e-9) * 1e-5
        row, column = np.indices(self.shape).reshape(2, -1, 1, 1)
        lag = column * np.sin(self.zenith) * np.sin(self.azimuth) + row * np.cos(self.zenith)
        self.a = self.gain * np.exp(-1j * np.pi * lag)
        self.settings = {"array": f"{rows}x{columns}", "snr_db": 0, "blocks": 1}

    def by_column(self, values):
        """With the row changing fastest along the first axis."""
        return values.reshape(*self.shape, -1).swapaxes(0, 1).reshape(values.shape)

    def band(self, bins, spacing_hz=120e3, late_s=0.0):
        """(subcarriers, antennas, users)."""
        delay = self.tau + np.reshape(late_s, (-1, 1))
        turns = np.exp(-2j * np.pi * spacing_hz * np.multiply.outer(bins, delay))
        return np.einsum("aup,kup->kau", self.a, turns)

    def rate(self, band):
        """Unquantized MRC at 0 dB, on the stronger half of the beams of all polarisations."""
        band = band / np.sqrt(np.mean(np.abs(band) ** 2))
        panel = band.reshape(-1, *self.shape, band.shape[-1])
        beams = np.fft.ifft2(panel, axes=(1, 2), norm="ortho").reshape(band.shape)
        kept = beams[:, np.argsort(-np.sum(np.abs(beams) ** 2, axis=(0, 2)))[: band.shape[1] // 2]]
        gram = np.abs(kept.conj().swapaxes(1, 2) @ kept)
        own = np.einsum("kuu->ku", gram)
        return np.log2(1 + own**2 / (np.sum(gram**2, axis=2) - own**2 + own)).sum(axis=1).mean()
