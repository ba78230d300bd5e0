"""A session's report: one HTML file that fetches nothing."""

import base64
import itertools
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beambits.base.arrays import Array, Complexes
from beambits.files.output import write_whole
from beambits.results.plotting import COLOURS, new_figure, to_png
from beambits.results.result import Result
from beambits.session.recording import REPORT, Recording

_MOST_COLUMNS = 400  # Of the pictures over time; longer runs show every n-th block.
_MOST_CONSTELLATIONS = 4


def write_report(
    recording: Recording, result: Result, constellation: Complexes | None, *, complete: bool
) -> None:
    scenario = recording.scenario
    step = -(-result.blocks // _MOST_COLUMNS)
    shown = [
        (np.array(line["bits"]), np.array(line["beam_snr"]))
        for line in itertools.islice(recording.blocks(), 0, None, step)
    ]
    bits, snr = (np.array(column).T for column in zip(*shown, strict=True))
    figures = {
        "Resolutions": _resolutions(bits, result),
        "Beam gains": _gains(snr, result),
        "Rate of each user": _rates(result),
        "Power": _power(result),
    }
    if result.evm_percent and constellation is not None:
        figures["Constellations"] = _constellations(constellation, result)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = environment.from_string(template).render(
        result=result,
        complete=complete,
        scenario=scenario,
        settings=scenario.model_dump(mode="json", exclude_none=True),
        versions=recording.manifest["versions"],
        pictures={
            title: base64.b64encode(to_png(figure)).decode() for title, figure in figures.items()
        },
    )
    write_whole(recording.folder / REPORT, page)


def _over_time(values: Array, blocks: int, label: str, **look: Any) -> Figure:
    figure, (axes,) = new_figure(width=5.6, height=3.5)
    axes.grid(False)
    extent = (-0.5, blocks - 0.5, -0.5, len(values) - 0.5)
    image = axes.imshow(
        values, aspect="auto", origin="lower", interpolation="nearest", extent=extent, **look
    )
    figure.colorbar(image, label=label, ticks=MaxNLocator(integer=True))
    axes.set(xlabel="Block", ylabel="Chain")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _resolutions(bits: Array, result: Result) -> Figure:
    levels = max(2, int(bits.max()) + 1)
    colours = colormaps["viridis"].resampled(levels)
    return _over_time(
        bits, result.blocks, "Resolution (bits)", cmap=colours, vmin=-0.5, vmax=levels - 0.5
    )


def _gains(snr: Array, result: Result) -> Figure:
    snr_db = 10 * np.log10(np.maximum(snr, max(snr.max(), 1e-30) * 1e-5))
    return _over_time(snr_db, result.blocks, "SNR (dB)", cmap="cividis")


def _rates(result: Result) -> Figure:
    figure, (axes,) = new_figure(width=5.6, height=3.5)
    users = np.arange(len(result.user_rates_bps_hz))
    for index, (kind, label) in enumerate(
        {"measured": "Measured", "predicted": "Predicted (AQNM)"}.items()
    ):
        heights = [getattr(rates, kind) or 0 for rates in result.user_rates_bps_hz]
        axes.bar(
            users + 0.4 * index - 0.2,
            heights,
            0.38,
            label=label,
            color=COLOURS[index],
            hatch="//" * index,
        )
    axes.set(xlabel="User", ylabel="Rate (bit/s/Hz)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()
    return figure


def _power(result: Result) -> Figure:
    figure, (axes,) = new_figure(width=5.6, height=3.5)
    names = {
        "phase_shifters": "Phase shifters",
        "lna": "LNAs",
        "rf_chains": "RF chains",
        "switching": "Switching",
        "adc": "ADCs",
        "baseband": "Baseband",
    }
    bars = axes.barh(
        list(names.values()), [getattr(result.power_w, part) for part in names], color=COLOURS[0]
    )
    axes.bar_label(bars, fmt="%.3g W", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set(xlabel="Mean power (W)")
    return figure


def _constellations(symbols: Complexes, result: Result) -> Figure:
    """The last samples of the users with the least EVM."""
    evm, errors = result.evm_percent or [], result.bit_error_rate or []
    users = sorted(np.argsort(evm)[:_MOST_CONSTELLATIONS])
    figure, panels = new_figure(len(users), width=2.8, height=3.1)
    for axes, user in zip(panels, users, strict=True):
        points = symbols[-2000:, user]
        reach = max(1.5, 1.05 * float(np.abs(points).max()))
        axes.plot(points.real, points.imag, ".", markersize=3, alpha=0.6, color=COLOURS[0])
        axes.set(xlabel="I", ylabel="Q", xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_title(f"User {user}: EVM {evm[user]:.1f}%, BER {errors[user]:.2g}", fontsize=9)
    return figure
