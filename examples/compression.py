"""The closed loop beside block floating point, on an NR carrier with users that change.

    python examples/compression.py [DEVICE]

This prints the table of docs/closed-loop.md. Each block is one OFDM symbol of 66 resource blocks
on 64 antennas. All four methods get the same samples and the same link.
"""

import sys
import warnings

import numpy as np

from beambits import InputWarning, Scenario
from beambits.frontend.quantizer import beta_table
from beambits.streaming.bfp import Bfp
from beambits_sim import Device, FrontEnd

ANTENNAS, USERS, PATHS = 64, 8, 3
SUBCARRIERS, FFT, PREFIX = 792, 1024, 72
SYMBOLS, SLOT = 56, 14
MANTISSA = 4
LINK_BITS = MANTISSA + 8 / 24  # What BFP takes for each I and each Q of a subcarrier.
FULL_SCALE = 2000

CASES = {
    "Users never change": {},
    "New users in each symbol": {"hold": 1},
    "New users in each slot": {"hold": SLOT},
    "TDD: 4 symbols of each slot": {"sent": 4},
    "New in each slot, from −10 to 20 dB": {"hold": SLOT, "snr_db": np.linspace(-10, 20, USERS)},
    "New in each slot, on antennas and not beams": {"hold": SLOT, "architecture": "digital"},
    "New in each slot, each on its own subcarriers": {"hold": SLOT, "snr_db": 10, "apart": True},
    "New in each slot, with the loop ahead of the FFT": {"hold": SLOT, "in_time": True},
}


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def draw_channel(rng, snr_db, apart):
    """(subcarriers, antennas, users), with a few paths for each user, within the prefix."""
    gains = noise(rng, USERS, PATHS) * 0.5 ** np.arange(PATHS)
    gains *= 10 ** (np.reshape(snr_db, (-1, 1)) / 20) / np.linalg.norm(gains, axis=1, keepdims=True)
    angles = np.sin(rng.uniform(-1, 1, (USERS, PATHS)))
    delays = rng.uniform(0, PREFIX / 2, (USERS, PATHS)) / FFT
    in_space = np.exp(1j * np.pi * np.arange(ANTENNAS)[:, None, None] * angles)
    in_band = np.exp(-2j * np.pi * np.arange(SUBCARRIERS)[:, None, None] * delays)
    channel = np.einsum("kup,aup->kau", in_band * gains, in_space)
    if apart:
        channel *= (np.arange(SUBCARRIERS)[:, None] // 12 % USERS == np.arange(USERS))[:, None]
    return channel


def through_loop(front_end, received, to_chains, in_time):
    """(subcarriers, chains), as decoded from the loop's packet."""
    if in_time:
        symbol = np.fft.ifft(received, FFT, axis=0, norm="ortho")
        received = np.concatenate([symbol[-PREFIX:], symbol])
    out = front_end(received)
    assert out.passed
    decoded = np.zeros_like(to_chains(received))
    decoded[:, out.beams] = out.signal * (1 - beta_table("uniform")[out.bits])
    return np.fft.fft(decoded[PREFIX:], axis=0, norm="ortho")[:SUBCARRIERS] if in_time else decoded


def through_bfp(exact):
    """(subcarriers, chains), at one width for all chains, and at the best width for each."""
    least_bit = FULL_SCALE / 2**15
    scaled = np.ascontiguousarray(exact / least_bit, np.complex64)
    bfp = Bfp(scaled, np.rint(scaled.view(np.float32)).astype(np.int16).reshape(*exact.shape, 2))
    widths, _, _ = bfp.best_widths(LINK_BITS)
    return [bfp.decoded(each) * least_bit for each in (MANTISSA, widths)]


def measure(device, hold=SYMBOLS, sent=SLOT, snr_db=0, apart=False, in_time=False, **receiver):
    """Each method's distortion and the weakest user's SINR, in dB, and then the uncompressed SINR.

    The SINR is after zero forcing with the true channel, and its error is averaged over the
    symbols. The first slot is left out, and with it the blank start of the loop that does not look
    ahead.
    """
    rng = np.random.default_rng(0)
    scenario = Scenario(antennas=ANTENNAS, chains=ANTENNAS, **receiver)
    samples = FFT + PREFIX if in_time else SUBCARRIERS
    link = {"link_bits": LINK_BITS * SUBCARRIERS / samples}

    def to_chains(signal):
        return signal if receiver else np.fft.ifft(signal, axis=1, norm="ortho")

    power, errors, symbol_errors = 0, np.zeros(5), np.zeros((5, USERS))
    count = np.zeros(USERS)
    with (
        FrontEnd(scenario, Device(device, **link), full_scale=FULL_SCALE) as late,
        FrontEnd(scenario, Device(device, **link, look_ahead=1096), full_scale=FULL_SCALE) as ahead,
    ):
        for index in range(SLOT + SYMBOLS):
            if index == 0 or (index % hold == 0 and hold < SYMBOLS):
                channel = draw_channel(rng, snr_db, apart)
                combiner = np.linalg.pinv(to_chains(channel))
                sends = np.abs(channel).sum(axis=1) > 0
            symbols = noise(rng, SUBCARRIERS, USERS) * sends
            received = np.einsum("kau,ku->ka", channel, symbols) + noise(rng, SUBCARRIERS, ANTENNAS)
            is_sent = index % SLOT < sent
            received *= is_sent
            exact = to_chains(received)
            decoded = [through_loop(each, received, to_chains, in_time) for each in (late, ahead)]
            if is_sent and index >= SLOT:
                decoded = np.array([*decoded, *through_bfp(exact), exact])
                power += np.sum(np.abs(exact) ** 2)
                errors += np.sum(np.abs(decoded - exact) ** 2, axis=(1, 2))
                estimates = np.einsum("kua,mka->mku", combiner, decoded)
                symbol_errors += np.sum(np.abs(estimates - symbols) ** 2 * sends, axis=1)
                count += sends.sum(axis=0)
    sinr_db = 10 * np.log10((count / symbol_errors).min(axis=1))
    return 10 * np.log10(errors[:4] / power), sinr_db


def main():
    warnings.simplefilter("ignore", InputWarning)  # That the loop without look-ahead is behind.
    print("| Traffic | Loop | With look-ahead | BFP | BFP by chain | Uncompressed |")
    print("|---|---|---|---|---|---|")
    for name, case in CASES.items():
        distortion_db, sinr_db = measure(sys.argv[1] if sys.argv[1:] else "verilator", **case)
        cells = [f"{a:.1f}, {b:.1f}" for a, b in zip(distortion_db, sinr_db, strict=False)]
        print(" | ".join(["", name, *cells, f"{sinr_db[-1]:.1f}", ""]).strip().replace("-", "−"))


if __name__ == "__main__":
    main()
