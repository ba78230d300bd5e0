"""The settings of a channel that is drawn, and of one that is read from a file."""

from pathlib import Path
from typing import Literal

from beambits.scenario.conditions import When
from beambits.scenario.declaration import DerivedDefault, EarlierValues, declare

ChannelModelName = Literal[
    "sparse", "geometric", "umi", "uma", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"
]


def _is_panel(earlier: EarlierValues) -> bool:
    return not (earlier.get("array") or "1x").startswith("1x")


def _model(earlier: EarlierValues) -> ChannelModelName:
    """Returns the default channel model.

    The paper's sparse model has neither angles nor polarisations, and its beams never fade.
    """
    is_plain = earlier.get("polarisations") == 1 and earlier.get("waveform") != "ofdm"
    return "sparse" if is_plain and not _is_panel(earlier) else "geometric"


def _elevation_spread_deg(earlier: EarlierValues) -> float:
    return 15.0 if _is_panel(earlier) else 0.0


class DrawnChannelTopic:
    """Drawn channels."""

    channel_model: ChannelModelName = declare(
        "Channel model",
        "The paper's two models, or those of 3GPP TR 38.901; cdl is short for cdl-c.",
        default=DerivedDefault("sparse; geometric for a panel, two polarisations or OFDM", _model),
        applies=(When.LINK, When.DRAWN),
        flag=True,
        page="model.md#channel",
    )
    paths_per_antenna: float = declare(
        "Paths per antenna",
        "The mean number of a user's paths, over the number of antennas: the paper's ε.",
        default=0.1,
        above=0,
        most=1,
        applies=(When.LINK, When.DRAWN, When.OWN_PATHS),
    )
    sparse_beams: int | None = declare(
        "Beams with paths",
        "The beams on which the sparse model's paths fall.",
        unset="the chains",
        least=1,
        applies=(When.LINK, When.DRAWN),
    )
    cell_radius_m: float = declare(
        "Cell radius",
        "How far from the array a user may be.",
        default=200.0,
        unit="m",
        least=1,
        most=1e5,
        applies=(When.LINK, When.DRAWN, When.PLACED),
    )
    min_distance_m: float = declare(
        "Least distance",
        "How near to the array a user may be.",
        default=30.0,
        unit="m",
        least=1,
        applies=(When.LINK, When.DRAWN, When.PLACED),
    )
    shadowing_db: float = declare(
        "Shadowing",
        "The standard deviation of the shadowing.",
        default=8.7,
        unit="dB",
        least=0,
        most=20,
        applies=(When.LINK, When.DRAWN, When.OWN_SHADOWING, When.PLACED),
    )
    delay_spread_ns: float | None = declare(
        "Delay spread",
        "The RMS delay spread.",
        unset="30",
        unit="ns",
        least=0,
        most=1e5,
        applies=(When.LINK, When.OFDM),
    )
    elevation_spread_deg: float = declare(
        "Elevation spread",
        "Paths lie within this angle of the horizon.",
        default=DerivedDefault("15 for a panel, or else 0", _elevation_spread_deg),
        unit="degrees",
        least=0,
        most=90,
        applies=(When.LINK, When.DRAWN, When.GEOMETRIC),
    )
    interfering_cells: int = declare(
        "Interfering cells",
        "Neighbouring cells, each with as many users as this one.",
        default=0,
        least=0,
        most=6,
        applies=(When.LINK, When.DRAWN),
    )
    doppler_hz: float | None = declare(
        "Doppler shift",
        "Correlate fading in time, with this Doppler shift. Without it, blocks fade independently.",
        unit="Hz",
        least=0,
        most=1e9,
        applies=(When.LINK, When.FADES),
        flag=True,
    )


class FileTopic:
    """Your own file."""

    channel: Path | None = declare(
        "Channel file",
        "A channel: NumPy, MAT, HDF5, NIST Q-D, DeepMIMO, or text.",
        applies=(When.LINK,),
        flag=True,
        metavar="FILE",
        page="channels.md",
    )
    variable: str | None = declare(
        "Variable",
        "Which array of the file, such as H, H{:} or H_re,H_im.",
        unset="the only array",
        applies=(When.READS, When.FILE),
        flag=True,
    )
    axes: str | None = declare(
        "Axes",
        "The order of that array's axes, such as antenna,user,block.",
        unset="antenna,user",
        applies=(When.READS, When.CHANNEL_AXES),
        flag=True,
    )
    delays: str | None = declare(
        "Delays",
        "The paths' delays: a variable, FILE or FILE:VARIABLE.",
        unset="tau or delay",
        applies=(When.LINK,),
        flag=True,
    )
    delay_axes: str | None = declare(
        "Axes of the delays",
        "The order of the delays' axes.",
        unset="by their lengths",
        applies=(When.LINK, When.DELAYS),
        flag=True,
    )
    delay_unit: str | None = declare(
        "Unit of the delays",
        "The unit of the delays.",
        unset="s",
        choices=("s", "ms", "us", "ns"),
        applies=(When.LINK,),
        flag=True,
    )
    subcarrier_order: str | None = declare(
        "Order of the subcarriers",
        "The order of the file's subcarriers; fft begins at the carrier.",
        unset="ascending",
        choices=("ascending", "fft"),
        applies=(When.LINK,),
        flag=True,
    )
    sample_type: str | None = declare(
        "Sample type",
        "For stream, the type of raw or packed samples, such as fc32, sc16 or cu8.",
        applies=(When.RECEIVER, When.READS),
        flag=True,
        page="signals.md#files",
    )
    columns: str | None = declare(
        "Columns",
        "The columns of a table of rays, such as gain_db,phase_deg,-,azimuth. For stream, "
        "those of a text that hold samples, such as 3-10.",
        unset="its header",
        applies=(When.RECEIVER, When.READS),
        flag=True,
    )
    pick_users: str | None = declare(
        "Users picked",
        "Which users of the file: a list from 0, such as 0,5,10-13; or random, for each drop.",
        unset="the first ones",
        applies=(When.LINK,),
        flag=True,
        is_list=True,
    )
    phase_includes_delay: bool | None = declare(
        "Phase includes delay",
        "Whether a ray's phase holds its delay already.",
        applies=(When.LINK,),
        flag=True,
    )
    traced_power_dbm: float | None = declare(
        "Traced power",
        "The tracer's transmit power, for rays in dBm.",
        unit="dBm",
        least=-100,
        most=100,
        applies=(When.LINK,),
        flag=True,
    )
    base_station: int = declare(
        "Base station",
        "The receiving node of a Q-D file, or DeepMIMO's transmitter.",
        default=0,
        is_open=True,
        least=0,
        applies=(When.LINK, When.STATIONS),
    )
