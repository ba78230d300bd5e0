import numpy as np
import pytest

from beambits.baseband.combiner import QuantizedChannel
from beambits.baseband.modulation import complex_normal


def textbook_rates(channel, beta, power, leak, users):
    """LMMSE from the chains' whole covariance, in double precision, on the chains that are on."""
    on = beta < 1
    alpha, rates = 1 - beta[on], np.empty((len(channel), users))
    noise = np.diag(alpha**2 + alpha * beta[on] * power[on])
    for row, matrix in zip(rates, alpha[:, None] * channel[:, on], strict=True):
        for user in range(users):
            others = np.delete(matrix, user, axis=1)
            rest = noise + others @ others.conj().T
            w = np.linalg.solve(rest, matrix[:, user])
            leaked = np.sum(np.abs(w.conj() @ (alpha[:, None] * leak[on])) ** 2)
            signal = np.abs(w.conj() @ matrix[:, user]) ** 2
            row[user] = np.log2(1 + signal / ((w.conj() @ rest @ w).real + leaked))
    return rates


@pytest.mark.parametrize("snr_db", [-60, 0, 30, 60])
@pytest.mark.parametrize("apart", [1, 3e-2, 1e-4, 0], ids="users apart by {}".format)
@pytest.mark.parametrize("quantized", [True, False])
def test_lmmse_on_subcarriers_is_the_textbook_s_within_a_thousandth(rng, snr_db, apart, quantized):
    channel = complex_normal(rng, (20, 24, 6))
    channel[..., 1] = channel[..., 0] + apart * channel[..., 1]
    channel *= 10 ** (snr_db / 20)
    beta = rng.choice([1, 0.36, 0.01, 1e-4], 24) * quantized
    power = 1 + 0.8 * (np.abs(channel.astype(complex)) ** 2).sum(axis=-1).mean(axis=0)
    for leak in (None, complex_normal(rng, (24, 3))):
        expected = textbook_rates(
            channel, beta, power, np.zeros((24, 1)) if leak is None else leak, 4
        )
        rates = QuantizedChannel(channel, beta, 4, power, leak).rates("lmmse")
        np.testing.assert_allclose(rates, expected, rtol=1e-3)
