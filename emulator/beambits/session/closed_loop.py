"""Antenna samples through a core that closes its own loop, at one scale for all chains."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beambits.allocation.table import ALLOCATORS
from beambits.base.arrays import Complexes, Ints, ratio
from beambits.base.errors import InputError, warn
from beambits.base.formats import MOST_NOISE_FLOOR, SAMPLE_BITS
from beambits.base.messages import setting
from beambits.exchange.closed_loop import ClosedLoopExchange
from beambits.exchange.hello import hello_for
from beambits.frontend.flash import toggles
from beambits.frontend.quantizer import beta_table
from beambits.frontend.scaler import scaled_values, steps_of
from beambits.link.client import Link
from beambits.link.protocol import Hello
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.session.host_scaling import Quantized
from beambits.sources.antennas import AntennaSource, ChainInput
from beambits.sources.block import Wait

HALF_RANGE = 2 ** (SAMPLE_BITS - 1)

# By default full scale is so many standard deviations of the strongest chain, which leaves it
# 30 dB to rise; or of the noise, which then spans 32 of the samples' least bit.
_OF_THE_STRONGEST, _OF_THE_NOISE = 128, 1024


def closed_loop_hello(scenario: Scenario) -> Hello:
    """Refuses what the core cannot do by itself."""
    if scenario.policy.allocator.floor_removed is None:
        names = [name for name, row in ALLOCATORS.items() if row.floor_removed is not None]
        raise InputError(
            f"a closed loop allocates by each chain's power alone; choose {' or '.join(names)} for "
            f"{setting('allocator')}, or drop {setting('closed_loop')}"
        )
    if scenario.quantizer != "uniform":
        raise InputError(f"a closed loop has uniform steps; drop {setting('quantizer')}")
    return hello_for(scenario).model_copy(update={"closed_loop": True})


def in_least_bits(chains: ChainInput, full_scale: float) -> Complexes:
    """(samples, chains), in units of the least bit of the core's input."""
    gain = np.sqrt(chains.power) * HALF_RANGE / full_scale
    whole = chains.part(slice(0, len(chains.signal))).view(np.float32)
    return (whole * np.minimum(gain, 1e30).repeat(2).astype(np.float32)).view(np.complex64)


def as_voltages(signal: Complexes) -> tuple[Ints, int]:
    """What a binary ADC delivers, as (samples, chains, 2) int16, and how many values it clipped."""
    rounded = np.rint(signal.view(np.float32))
    held = np.clip(rounded, -HALF_RANGE, HALF_RANGE - 1)
    return held.astype("<i2").reshape(*signal.shape, 2), int(np.count_nonzero(held != rounded))


class ClosedLoop:
    """The first block that is not silent sets the noise floor, and ``full_scale`` if it is None."""

    def __init__(
        self,
        scenario: Scenario,
        source: AntennaSource,
        link: Link,
        verdict: Verdict,
        full_scale: float | None,
    ) -> None:
        self._source, self._full_scale = source, full_scale
        self._exchange = ClosedLoopExchange[ChainInput](link, closed_loop_hello(scenario), verdict)
        self._floor_removed = scenario.policy.allocator.floor_removed or 0
        self._alpha = 1 - beta_table(scenario.quantizer)
        self._has_floor = False
        self._bits: Ints | None = None  # Until a chain is on.
        self._sent = self._input_clipped = self._converted = self._clipped = self._bytes = 0

    def prepare(
        self,
        samples: ArrayLike,
        name: str,
        first: int = 0,
        gains: ArrayLike | None = None,
        noise: float | None = None,
        bits: ArrayLike | None = None,
    ) -> ChainInput:
        if gains is not None or bits is not None or noise is not None:
            raise InputError(
                "a closed loop is told nothing once it runs; drop gains and bits, and give "
                "noise_power to the FrontEnd"
            )
        return self._source.chains(samples, name, first)

    def convert(self, blocks: Iterable[ChainInput | Wait]) -> Iterator[Quantized]:
        sent = (each if isinstance(each, Wait) else (each, self._voltages(each)) for each in blocks)
        for packed in self._exchange.run(sent):
            packet, least_bit = packed.packet, (self._full_scale or 0) / HALF_RANGE
            signal = scaled_values(packet.codes, packet.bits, packet.scales)
            gain = ratio(np.asarray(least_bit), self._alpha[packet.bits])
            signal *= gain.astype(np.float32)
            on, off = (0, 0) if self._bits is None else toggles(self._bits, packet.bits)
            self._bits = packet.bits if self._bits is not None or packet.bits.any() else None
            self._bytes, self._clipped = (
                self._bytes + len(packed.words),
                self._clipped + packed.clipped,
            )
            self._converted += 2 * len(signal) * int(np.count_nonzero(packet.bits))
            steps = steps_of(packet.scales) * least_bit * (packet.bits > 0)
            charged = int(on), int(off)
            yield Quantized(
                packed.reader,
                signal,
                packet.bits,
                packed.gains,
                charged,
                False,
                packed.words,
                steps,
            )

    def figures(self) -> dict[str, Any]:
        """What it adds to a front end's result."""
        return {
            "packed_bits": 8 * self._bytes,
            "clipped": self._clipped / max(self._converted, 1),
            "input_clipped": self._input_clipped / max(self._sent, 1),
            "full_scale": self._full_scale,
        }

    def _voltages(self, chains: ChainInput) -> Ints:
        if not self._has_floor and chains.power.any():
            strongest, noise = np.sqrt(np.array([chains.power.max(), chains.thermal_noise]) / 2)
            usual = float(max(_OF_THE_STRONGEST * strongest, _OF_THE_NOISE * noise))
            self._full_scale, self._has_floor = self._full_scale or usual, True
            floor = self._floor_removed * 2 * (noise * HALF_RANGE / self._full_scale) ** 2
            self._exchange.set_floor(round(min(floor, MOST_NOISE_FLOOR)))
        voltages, clipped = as_voltages(in_least_bits(chains, self._full_scale or 1))
        if clipped and not self._input_clipped:
            warn(
                f"samples are clipped at full scale, {self._full_scale:.4g}; raise "
                f"{setting('full_scale')}"
            )
        if chains.power.any() and not voltages.any():
            warn(
                f"a block rounds to 0 at full scale {self._full_scale:.4g}; lower "
                f"{setting('full_scale')}"
            )
        self._sent, self._input_clipped = self._sent + voltages.size, self._input_clipped + clipped
        return voltages
