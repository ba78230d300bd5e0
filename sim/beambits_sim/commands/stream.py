"""The command ``stream``, which sends a user's antenna samples through a device."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beambits.base.calls import public
from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.base.progress import Progress, no_progress
from beambits.files.captures import SignalFormat, open_signal
from beambits.files.output import check_folder
from beambits.files.reading import Reading
from beambits.files.signals import Signal
from beambits.plan.resolver import resolve_signal
from beambits.plan.stated import stated_by
from beambits.scenario.settings import Scenario
from beambits.streaming.cleaning import Cleaning
from beambits.streaming.gnuradio import GnuRadio
from beambits.streaming.result import StreamResult
from beambits.streaming.stream import FILE_NAMES, Stream
from beambits.transport.security import is_address
from beambits_sim.devices.device import Device, choose


@public
def stream(
    source: str | Path | Sequence[str | Path] | ArrayLike | GnuRadio,
    scenario: Scenario | None = None,
    device: Device | str = "auto",
    *,
    noise_floor_db: float | None = None,
    full_scale: float | None = None,
    skip_bytes: int = 0,
    skip_samples: int = 0,
    swap_iq: bool = False,
    remove_dc: bool = False,
    radix: int | None = None,
    word_bits: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> StreamResult:
    """Sends antenna samples through the combiner and a device, with no channel knowledge.

    Parameters
    ----------
    source : a SigMF, WAV, NumPy, MAT or raw file; a list or a folder of them, one for each antenna;
        an array; or a GNU Radio flowgraph
    scenario : the receiver's settings; ``samples`` is the length of a block
    noise_floor_db : noise power on an antenna, in dB of the samples' unit; estimated by default
    full_scale : for a closed loop, as :class:`FrontEnd` takes it
    skip_bytes : the length of the header of each raw file
    skip_samples : how many samples to leave out at the start
    swap_iq : whether Q comes before I in the source
    remove_dc : whether to subtract each antenna's running mean
    radix : that of the numbers in a file of text: 2, 8, 10 or 16
    word_bits : the width of words of two's complement that were printed or stored as unsigned
    out : a folder for the quantized signal and the allocations
    """
    scenario = scenario or Scenario()
    if noise_floor_db is not None and not -600 < noise_floor_db < 600:
        raise InputError(
            f"the noise floor cannot be {noise_floor_db} dB; give it in dB of full scale"
        )
    cleaning = Cleaning(skip_bytes, skip_samples, swap_iq, remove_dc)
    if out:
        check_folder(Path(out), FILE_NAMES, force=force)
    if isinstance(source, str) and is_address(source):
        source = GnuRadio(source)

    noise_power = None if noise_floor_db is None else 10 ** (noise_floor_db / 10)
    antennas, choice = stated_by(scenario).antennas, choose(device)
    with ExitStack() as stack:
        if isinstance(source, GnuRadio):
            if radix or word_bits or scenario.columns:
                raise InputError("GNU Radio's vectors are complex floats; drop the options of text")
            signal = _announced(source, scenario, antennas, skip_bytes)
        else:
            layout = scenario.variable, scenario.axes, scenario.sample_type, antennas
            form = SignalFormat(*layout, skip_bytes, scenario.columns, radix, word_bits)
            signal = stack.enter_context(open_signal(source, form))
        plan = resolve_signal(scenario, choice, signal, noise_power, full_scale)
        connection = stack.enter_context(plan.connected())
        send = None
        if isinstance(source, GnuRadio):  # Only now, so that no samples wait for a build.
            flowgraph = stack.enter_context(source.connect(signal.antennas))
            signal, send = replace(signal, read=flowgraph.read, has=flowgraph.has), flowgraph.write
        folder = Path(out) if out else None
        return Stream(plan, connection, signal, cleaning).run(
            folder, force=force, send=send, progress=progress
        )


def _announced(
    source: GnuRadio, scenario: Scenario, antennas: int | None, skip_bytes: int
) -> Signal:
    """Returns a flowgraph's signal as it is known before it is connected, with no samples yet."""
    if scenario.sample_type or skip_bytes:
        unused = setting("skip_bytes" if skip_bytes else "sample_type")
        raise InputError(f"GNU Radio's vectors are complex floats; drop {unused}")
    if not antennas:
        raise InputError("a ZeroMQ stream does not say its vector length; add --antennas")
    reading = Reading(file=source.source, axes="sample,antenna")
    return Signal(source.source, antennas, lambda count: np.empty((0, antennas)), reading=reading)
