"""The front end, with a device of its own."""

import weakref
from contextlib import ExitStack
from types import TracebackType
from typing import Self

from beambits.base.calls import public
from beambits.plan.resolver import resolve_signal
from beambits.scenario.settings import Scenario
from beambits.session.front_end import AntennaFrontEnd
from beambits.sources.samples import check_noise_power
from beambits_sim.devices.device import Device, choose


class FrontEnd(AntennaFrontEnd):
    """The analog combiner and the RTL's ADCs, as a function from antenna samples to chain samples.

    It keeps its device open until :meth:`close`, or the end of a ``with`` block. Every resolution
    and code is checked. A mismatch does not raise: see ``passed``.

    Parameters
    ----------
    scenario : the array, the chains, the allocator and the ADCs; its channel plays no part
    noise_power : on one antenna, in the samples' unit squared; by default it is estimated
    full_scale : for a closed loop, the largest I or Q of a chain, in the samples' unit; by default
        it follows from the first block

    Examples
    --------
    >>> import numpy as np
    >>> with FrontEnd(Scenario(antennas=8, chains=1), "model", noise_power=0.01) as front_end:
    ...     out = front_end(np.ones((100, 8)))
    >>> out.signal.shape, out.beams, out.passed
    ((100, 1), array([0]), True)
    """

    @public
    def __init__(
        self,
        scenario: Scenario | None = None,
        device: Device | str = "auto",
        *,
        noise_power: float | None = None,
        full_scale: float | None = None,
    ) -> None:
        noise_power = check_noise_power(noise_power)
        plan = resolve_signal(scenario or Scenario(), choose(device), None, noise_power, full_scale)
        with ExitStack() as stack:
            super().__init__(plan, stack.enter_context(plan.connected()))
            self._stack = stack.pop_all()
        # One that is dropped unclosed still ends its device, without waiting for an answer.
        weakref.finalize(self, _abandon, self._stack)

    def close(self) -> None:
        """Ends the device. :meth:`result` still works."""
        if self._unusable:
            _abandon(self._stack)
        self._unusable = "is closed"
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()


def _abandon(stack: ExitStack) -> None:
    stack.__exit__(GeneratorExit, GeneratorExit(), None)
