"""Sending a recording to a device again."""

from beambits.base.progress import Progress, no_progress
from beambits.link.client import Endpoint
from beambits.records.playback import Playback
from beambits.results.result import Result
from beambits.session.engine import Engine


def replay_session(
    playback: Playback, endpoint: Endpoint, progress: Progress = no_progress
) -> Result:
    """Compares the device's bits and codes with the recorded ones, and measures its codes."""
    engine = Engine(playback.scenario, reading=playback.reading)
    with endpoint.connect(playback.hello) as link:
        return engine.drive(link, playback, playback.samples, progress, playback.rivals())
