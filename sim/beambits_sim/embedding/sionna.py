"""The front end as a Sionna block. Importing this module imports PyTorch."""

from typing import Any

import numpy as np

from beambits.base.arrays import Floats, dimensions
from beambits.base.errors import InputError
from beambits.base.extras import import_sionna
from beambits_sim.embedding.front_end import FrontEnd

with import_sionna("torch").random.fork_rng():  # To import Sionna seeds PyTorch anew.
    _Block: Any = import_sionna("sionna.phy").Block


class SionnaFrontEnd(_Block):
    """A ``sionna.phy.Block`` that sends each example of a batch through ``front_end`` as a block.

    It takes ``y`` of [batch, 1, antennas, samples], and optionally the noise power ``no`` on one
    antenna. As in Sionna, the axes of ``no`` are the first of ``y``'s. It returns ``y`` of
    [batch, 1, chains, samples] and ``no`` of [batch, 1, chains], which Sionna's receivers take as
    they are.

    No gradient passes through it, and a mismatch raises ``DeviceError``.
    """

    def __init__(self, front_end: FrontEnd, **settings: Any) -> None:
        if front_end.closed_loop:
            raise InputError(
                "a closed loop scales each block by those before it, and the examples of a batch "
                "are unrelated; drop closed_loop"
            )
        super().__init__(**settings)
        self.front_end = front_end

    def call(self, y: Any, no: Any = None) -> tuple[Any, Any]:
        import torch

        if y.ndim != 4 or y.shape[1] != 1:
            raise InputError(
                f"y has shape {dimensions(tuple(y.shape))}; give [batch, 1, antennas, samples]"
            )
        noise = [None] * len(y)
        if no is not None:
            noise = self._noise(torch.as_tensor(no).numpy(force=True), tuple(y.shape))
        outputs = [
            self.front_end(block.T, noise_power=noise[at])
            for at, block in enumerate(y[:, 0].numpy(force=True))
        ]
        self.front_end.result().require()
        signal = np.array([output.signal.T for output in outputs])[:, None]
        noise_power = np.array([output.noise_power for output in outputs])[:, None]
        return (
            torch.as_tensor(signal, dtype=self.cdtype, device=self.device),
            torch.as_tensor(noise_power, dtype=self.dtype, device=self.device),
        )

    def _noise(self, no: Floats, shape: tuple[int, ...]) -> list[Any]:
        """The noise power of each example. Each beam of a DFT has the antennas' mean noise."""
        own = no.shape + (1,) * (len(shape) - no.ndim)
        if len(own) > len(shape) or any(n not in (1, m) for n, m in zip(own, shape, strict=True)):
            raise InputError(
                f"no has shape {dimensions(no.shape)}; give one value, one for each example, or "
                "[batch, 1, antennas]"
            )
        no = no.reshape(own).astype(float)
        if self.front_end.scenario.analog.chains and np.ptp(no, axis=2).any():
            raise InputError(
                "the front end has one noise floor, and this receiver's chains would each have "
                "their own; divide y by the root of no, and give 1"
            )
        return list(np.broadcast_to(no.mean(axis=(1, 2, 3)), shape[:1]))
