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
from beambits.frontend.array import AntennaArray
from beambits.frontend.tiles import Tiled
from beambits.records.recording import REPORT, Recording
from beambits.results.plotting import COLOURS, new_figure, style, to_png
from beambits.results.result import Result
from beambits.scenario.numerology import RESOURCE_BLOCK, Numerology

_MOST_COLUMNS = 400  # Of the pictures over time; longer runs show every n-th block.
_MOST_CONSTELLATIONS = 4


def write_report(
    recording: Recording, result: Result, constellation: Complexes | None, *, complete: bool
) -> None:
    scenario = recording.scenario
    step = -(-result.blocks // _MOST_COLUMNS)
    shown = []
    sinr_db: list[Any] = []
    for line in itertools.islice(recording.blocks(), 0, None, step):
        shown.append([np.array(line[key]) for key in ("bits", "beam_snr", "beams")])
        sinr_db = sinr_db or list(line.get("sinr_db", {}).values())
    bits, snr, beams = (np.array(column).T for column in zip(*shown, strict=True))
    figures = {
        "Resolutions": _resolutions(bits, result),
        "Beam gains": _gains(snr, result),
        "Rate of each user": _alone(result, "rates"),
        "Power": _alone(result, "power"),
    }
    figures |= {name.capitalize(): _alone(result, name) for name in result.metrics_pictures()}
    array, has_angles = scenario.antenna_array, result.channel or scenario.channel_model != "sparse"
    is_panel = scenario.array or array.polarisations > 1
    if has_angles and is_panel and not isinstance(scenario.analog, Tiled):
        figures["Beams of the first block"] = _beams(array, beams[:, 0], snr[:, 0], bits[:, 0])
    if grid := scenario.numerology:
        figures["SINR in the first slot"] = _sinr(grid, *np.array(sinr_db, dtype=float))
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
        settings=scenario.in_effect(),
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
    return _over_time(bits, result.blocks, "Resolution (bits)", **_steps(bits))


def _steps(bits: Array) -> dict[str, Any]:
    """A colour for each resolution."""
    levels = max(2, int(bits.max()) + 1)
    return {"cmap": colormaps["viridis"].resampled(levels), "vmin": -0.5, "vmax": levels - 0.5}


def _decibels(snr: Array) -> Array:
    return 10 * np.log10(np.maximum(snr, max(snr.max(), 1e-30) * 1e-5))


def _gains(snr: Array, result: Result) -> Figure:
    return _over_time(_decibels(snr), result.blocks, "SNR (dB)", cmap="cividis")


def _beams(array: AntennaArray, beams: Array, snr: Array, bits: Array) -> Figure:
    """Power and bits over the array's beams. Those that no chain listens to are grey.

    The axes claim no direction, since tools differ on which way their antennas are counted.
    """
    figure, panels = new_figure(
        2 * array.polarisations, width=5.6 / array.polarisations**0.5, height=4
    )
    looks: dict[str, tuple[Array, dict[str, Any]]] = {
        "SNR (dB)": (_decibels(snr), {"cmap": "cividis"}),
        "Resolution (bits)": (bits, _steps(bits)),
    }
    # Beam i of n has a lag of 2i/n half turns, which wraps round from 1 to −1.
    lags = [2 * np.fft.fftshift(np.fft.fftfreq(n)) for n in (array.columns, array.rows)]
    edges = [np.append(each, each[-1] + 2 / len(each)) - 1 / len(each) for each in lags]
    for number, (label, (values, look)) in enumerate(looks.items()):
        every = np.full(array.size, np.nan)
        every[beams] = values
        look = {"vmin": values.min(), "vmax": values.max()} | look
        own = panels[number * array.polarisations :][: array.polarisations]
        for polarisation, (axes, plane) in enumerate(
            zip(own, every.reshape(array.shape), strict=True)
        ):
            axes.grid(False)
            mesh = axes.pcolormesh(*edges, np.fft.fftshift(plane), **look)
            axes.set(xlabel="Phase lag between columns (π)", ylabel="Phase lag between rows (π)")
            axes.set_facecolor("#ddd")
            axes.set_title(f"Polarisation {polarisation}" * (array.polarisations > 1), fontsize=10)
        figure.colorbar(mesh, ax=own, label=label, ticks=MaxNLocator(integer=True))
    return figure


def _sinr(grid: Numerology, measured: Array, predicted: Array) -> Figure:
    """Draws the first users' SINRs, for each resource block."""
    figure, (axes,) = new_figure(width=11.2, height=3.8)
    groups = np.split(grid.frequencies_hz, range(RESOURCE_BLOCK, grid.subcarriers, RESOURCE_BLOCK))
    offsets_mhz = [group.mean() / 1e6 for group in groups]
    heard = np.flatnonzero(predicted.max(axis=0) > -100)[: len(COLOURS)]
    for number, user in enumerate(heard):
        axes.plot(offsets_mhz, predicted[:, user], color=COLOURS[number], linewidth=1)
        axes.plot(
            offsets_mhz, measured[:, user], linestyle="", markersize=4, label=user, **style(number)
        )
    axes.set(
        xlabel="Frequency from the carrier (MHz); marks are measured, lines predicted",
        ylabel="SINR (dB)",
    )
    if len(heard):
        axes.legend(title="User", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _alone(result: Result, what: str) -> Figure:
    figure, (axes,) = new_figure(width=5.6, height=3.5)
    result.plot(axes, what)
    return figure


def _constellations(symbols: Complexes, result: Result) -> Figure:
    """The last samples of the users with the least EVM."""
    evm, errors = (np.array(each, float) for each in (result.evm_percent, result.bit_error_rate))
    users = sorted(np.argsort(evm)[: min(_MOST_CONSTELLATIONS, np.isfinite(evm).sum())])
    figure, panels = new_figure(len(users), width=2.8, height=3.1)
    for axes, user in zip(panels, users, strict=True):
        points = symbols[-2000:, user]
        reach = max(1.5, 1.05 * float(np.abs(points).max()))
        axes.plot(points.real, points.imag, ".", markersize=3, alpha=0.6, color=COLOURS[0])
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set(xlabel="In-phase amplitude", ylabel="Quadrature amplitude")
        axes.set_title(f"User {user}: EVM {evm[user]:.1f}%, BER {errors[user]:.2g}", fontsize=9)
    return figure
