"""A model of the resolution-adaptive hybrid mmWave receiver of Choi, Evans and Gatherer.

This package is NumPy alone. ``beambits_sim`` runs it against the RTL of ``beambits_rtl``.
The paper's mathematics is in ``beambits.theory``.
"""

from typing import TYPE_CHECKING

from beambits.base.errors import BeambitsError, DeviceError, InputError, InputWarning
from beambits.base.lazy import lazy_exports
from beambits.base.version import __version__ as __version__

if TYPE_CHECKING:
    from beambits.files.example import example_channel
    from beambits.records.recording import Recording
    from beambits.results.result import Result
    from beambits.scenario.loading import load_scenario
    from beambits.scenario.settings import Scenario
    from beambits.session.prediction import channel_matrices, predict

__all__ = [
    "BeambitsError",
    "DeviceError",
    "InputError",
    "InputWarning",
    "Recording",
    "Result",
    "Scenario",
    "channel_matrices",
    "example_channel",
    "load_scenario",
    "predict",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "session.prediction": ["channel_matrices", "predict"],
        "files.example": ["example_channel"],
        "results.result": ["Result"],
        "scenario.loading": ["load_scenario"],
        "scenario.settings": ["Scenario"],
        "records.recording": ["Recording"],
    },
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
