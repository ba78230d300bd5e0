"""The front end as a Sionna block. Importing this module imports PyTorch."""

from typing import Any

import numpy as np

from beambits.base.arrays import dimensions
from beambits.base.errors import InputError
from beambits.base.extras import import_sionna
from beambits_sim.embedding.front_end import FrontEnd

_Block: Any = import_sionna("sionna.phy").Block


class SionnaFrontEnd(_Block):
    """A ``sionna.phy.Block`` that sends each example of a batch through ``front_end`` as a block.

    It takes ``y`` of [batch, 1, antennas, samples], and optionally the noise power ``no`` on one
    antenna, as a number or one for each example. It returns ``y`` of [batch, 1, chains, samples]
    and ``no`` of [batch, 1, chains], which Sionna's receivers take as they are.

    No gradient passes through it, and a mismatch raises ``DeviceError``.
    """

    def __init__(self, front_end: FrontEnd, **settings: Any) -> None:
        super().__init__(**settings)
        self.front_end = front_end

    def call(self, y: Any, no: Any = None) -> tuple[Any, Any]:
        import torch

        if y.ndim != 4 or y.shape[1] != 1:
            raise InputError(
                f"y has shape {dimensions(tuple(y.shape))}; give [batch, 1, antennas, samples]"
            )
        noise = [None] if no is None else torch.as_tensor(no).ravel().tolist()
        if len(noise) not in (1, len(y)):
            raise InputError(f"no has {len(noise)} values; give one, or one for each example")
        outputs = [
            self.front_end(block.T, noise_power=noise[at % len(noise)])
            for at, block in enumerate(y[:, 0].numpy(force=True))
        ]
        self.front_end.result().require()
        signal = np.array([output.signal.T for output in outputs])[:, None]
        noise_power = np.array([output.noise_power for output in outputs])[:, None]
        return (
            torch.as_tensor(signal, dtype=self.cdtype, device=self.device),
            torch.as_tensor(noise_power, dtype=self.dtype, device=self.device),
        )
