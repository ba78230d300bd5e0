"""Antenna samples through a core whose host measures and scales each chain."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from beambits.base.arrays import Complexes, Floats, Ints, ratio
from beambits.exchange.open_loop import Exchange
from beambits.frontend.quantizer import beta_table
from beambits.link.client import Link
from beambits.results.verdict import Verdict
from beambits.scenario.settings import Scenario
from beambits.sources.antennas import AntennaReader, AntennaSource, ChainInput
from beambits.sources.block import Block, Wait


class Quantized(NamedTuple):
    """A block, with its ``signal`` at unit gain. ``charged`` comparators went on and off for it."""

    chains: ChainInput
    signal: Complexes
    bits: Ints
    gains: Floats
    charged: tuple[int, int]
    is_manual: bool = False
    packed: bytes | None = None
    steps: Floats | None = None


class HostScaling:
    """``prepare`` takes a block as :meth:`AntennaSource.block` does, for :meth:`convert`."""

    def __init__(
        self, scenario: Scenario, source: AntennaSource, link: Link, verdict: Verdict
    ) -> None:
        self.prepare = source.block
        self._exchange = Exchange[AntennaReader](link, scenario.chains, verdict)
        self._alpha = 1 - beta_table(scenario.quantizer)

    def convert(self, blocks: Iterable[Block[AntennaReader] | Wait]) -> Iterator[Quantized]:
        for sent, piece, codes in self._exchange.run(blocks):
            chains, gain_control = sent.reader
            if not piece.start:
                signal = np.empty_like(chains.signal)
                # A quantizer has gain 1 − β on a Gaussian input, which this undoes.
                gain = ratio(np.sqrt(chains.power), self._alpha[sent.bits])
                gain = np.repeat(gain, 2).astype(np.float32)
            levels = gain_control.signal(codes).view(np.float32)
            np.multiply(levels, gain, out=signal[piece.start :][: len(codes)].view(np.float32))
            if piece.last:
                allocation = sent.block.allocation
                yield Quantized(
                    chains, signal, sent.bits, allocation.gains, sent.charged, allocation.manual
                )

    def figures(self) -> dict[str, Any]:
        """What it adds to a front end's result."""
        return {}
