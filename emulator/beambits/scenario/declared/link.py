"""The settings of the link budget, the waveform and the length of a run."""

from typing import Literal

from beambits.base import limits
from beambits.scenario.conditions import When
from beambits.scenario.declaration import DerivedDefault, EarlierValues, declare

ModulationName = Literal["gaussian", "qpsk", "16qam", "64qam"]

BLOCK_S = 125e-6
"""The default time from one narrowband block to the next, in seconds."""


class LinkTopic:
    """The link."""

    users: int = declare(
        "Users",
        "Users in the cell. Unless this is given, all users of a channel file are taken.",
        default=8,
        is_open=True,
        least=1,
        most=limits.MOST_USERS,
        applies=(When.LINK,),
        flag=True,
    )
    tx_power_dbm: float = declare(
        "Transmit power",
        "Each user's transmit power.",
        default=20.0,
        unit="dBm",
        least=-100,
        most=100,
        applies=(When.LINK, When.BUDGETED),
        flag=True,
    )
    carrier_ghz: float = declare(
        "Carrier frequency",
        "The carrier frequency, which moves the path loss and sets the phase of delayed rays. A "
        "Q-D file or a DeepMIMO folder has its own.",
        default=28.0,
        is_open=True,
        unit="GHz",
        least=0.001,
        most=10_000,
        applies=(When.LINK, When.CARRIER_COUNTS),
        flag=True,
    )
    noise_figure_db: float = declare(
        "Noise figure",
        "The receiver's noise figure.",
        default=5.0,
        unit="dB",
        least=-100,
        most=100,
        applies=(When.LINK, When.NOISE_COUNTS),
    )
    power_control: float = declare(
        "Power control",
        "The share of their differences in path loss that users make up for.",
        default=0.0,
        unit="share of the loss",
        least=0,
        most=1,
        applies=(When.LINK, When.SEVERAL_USERS),
        flag=True,
        page="wideband.md#power-control",
    )
    snr_db: float | None = declare(
        "SNR at each antenna",
        "Rescale any channel to this mean SNR for each antenna and user.",
        unit="dB",
        least=-100,
        most=100,
        applies=(When.LINK,),
        flag=True,
    )


class LoadTopic:
    """Blockers and load."""

    blockers: int = declare(
        "Blockers",
        "Strong transmitters that are not served: drawn, or the last ones of a channel file.",
        default=0,
        least=0,
        most=limits.MOST_BLOCKERS,
        applies=(When.LINK,),
        flag=True,
        page="blockers.md#blockers",
    )
    blocker_db: float | None = declare(
        "Blocker over the noise",
        "Each blocker's power over the noise at one antenna, while it sends.",
        unset="30, or a file's own gains",
        unit="dB",
        least=-100,
        most=100,
        applies=(When.LINK, When.BLOCKERS),
        flag=True,
    )
    blocker_duty: float = declare(
        "Blocker's duty",
        "The chance that a blocker sends in a block or, with bursts, its share of the time.",
        default=1.0,
        unit="share",
        least=0,
        most=1,
        applies=(When.LINK, When.BLOCKERS),
        flag=True,
    )
    blocker_burst_s: float | None = declare(
        "Blocker's burst",
        "The mean length of a blocker's bursts. Bursts and gaps then have exponential lengths, and "
        "begin at any sample.",
        unset="none: it sends in whole blocks",
        unit="s",
        above=0,
        most=1e6,
        applies=(When.LINK, When.BLOCKERS, When.COMES_AND_GOES),
        flag=True,
        page="blockers.md#blockers",
    )
    blocker_band: Literal["in", "adjacent"] = declare(
        "Blockers' band",
        "Blockers in the users' band interfere. Adjacent ones are filtered out after the ADCs.",
        default="in",
        applies=(When.LINK, When.BLOCKERS),
        flag=True,
    )
    activity: float = declare(
        "Users' activity",
        "The chance that a user sends in a drop. At least one does.",
        default=1.0,
        unit="share",
        above=0,
        most=1,
        applies=(When.LINK, When.SEVERAL_USERS),
        flag=True,
        page="blockers.md#load",
    )
    gain_error_db: float = declare(
        "Error of gain control",
        "The standard deviation of the error in each chain's gain, drawn with each allocation.",
        default=0.0,
        unit="dB",
        least=0,
        most=12,
        applies=(When.LINK,),
        flag=True,
        page="blockers.md#gain-control",
    )


class WaveformTopic:
    """The waveform."""

    modulation: ModulationName = declare(
        "Modulation",
        "The users' symbols.",
        default="gaussian",
        applies=(When.LINK,),
        flag=True,
    )
    waveform: Literal["narrowband", "ofdm"] = declare(
        "Waveform",
        "What the users send. Keys of the other waveform are refused, unless a scenario file "
        "gives them their defaults.",
        default="narrowband",
        flag=True,
        page="wideband.md#the-waveform",
    )
    bandwidth_hz: float = declare(
        "Bandwidth",
        "Narrowband: the noise bandwidth, which is also the sample rate.",
        default=1e9,
        is_open=True,
        unit="Hz",
        least=1,
        most=1e12,
    )
    resource_blocks: int = declare(
        "Resource blocks",
        "OFDM: resource blocks of 12 subcarriers.",
        default=66,
        is_open=True,
        least=1,
        most=limits.MOST_RESOURCE_BLOCKS,
        flag=True,
    )
    subcarriers: int | None = declare(
        "Subcarriers",
        "OFDM: any number of subcarriers, in place of whole resource blocks.",
        least=1,
        most=limits.MOST_SUBCARRIERS,
    )
    null_subcarriers: str | None = declare(
        "Null subcarriers",
        "OFDM: the places inside the band that are skipped, counted from the carrier.",
        unset="none, or those of a file",
        applies=(When.LINK,),
        is_list=True,
    )
    subcarrier_spacing_khz: float = declare(
        "Subcarrier spacing",
        "OFDM: the spacing of the subcarriers, which need not be one of 5G NR's.",
        default=120.0,
        is_open=True,
        unit="kHz",
        least=1e-3,
        most=1e6,
        flag=True,
    )


def _blocks(earlier: EarlierValues) -> int:
    return 10 if earlier.get("waveform") == "ofdm" else 100


def _samples(earlier: EarlierValues) -> int:
    return 16384 if earlier.get("csi") == "estimated" else 1024


def _block_duration_s(earlier: EarlierValues) -> float | None:
    is_timed = earlier.get("control_interval_s") or earlier.get("blocker_burst_s")
    return None if earlier.get("waveform") == "ofdm" or is_timed else BLOCK_S


class LengthTopic:
    """Length and seed."""

    blocks: int = declare(
        "Blocks",
        "Coherence blocks: spans of time in which the channel stays the same.",
        default=DerivedDefault("100; 10 with OFDM; or a file's steps", _blocks),
        least=1,
        applies=(When.RECEIVER, When.READS),
        flag=True,
    )
    blocks_per_drop: int = declare(
        "Blocks per drop",
        "The blocks for which users stay where they were dropped.",
        default=100,
        least=1,
        most=limits.MOST_BLOCKS_PER_DROP,
        applies=(When.LINK, When.HAS_DROPS),
        flag=True,
    )
    samples: int = declare(
        "Samples in a block",
        "Narrowband: samples for each chain and block. No rate is measured from fewer than 4.",
        default=DerivedDefault("1024, or 16384 with an estimated channel", _samples),
        least=1,
        most=limits.MOST_SAMPLES,
        applies=(When.RECEIVER, When.READS, When.SENDS),
        flag=True,
    )
    sent_symbols: int | None = declare(
        "Symbols sent",
        "Simulate only this many of each block's data samples, or OFDM symbols. Throughput and "
        "power still count whole blocks.",
        unset="all",
        least=1,
        applies=(When.LINK, When.DEVICE, When.SHORTENS),
    )
    block_duration_s: float | None = declare(
        "Block duration",
        "The time from one block to the next, over which the channel fades.",
        default=DerivedDefault(
            "125e-6; with OFDM, bursts or a control interval, its samples'", _block_duration_s
        ),
        unit="s",
        above=0,
        most=1e3,
        applies=(When.LINK, When.DOPPLER, When.FADES),
    )
    seed: int = declare(
        "Seed",
        "The seed of the channels, symbols and noise, which are the same on every device.",
        default=0,
        least=0,
        most=2**63 - 1,
        applies=(When.RECEIVER, When.DRAWS),
        flag=True,
    )
