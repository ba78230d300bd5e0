"""The answers of a user's rule on a link, by which resumed work detects a change in the rule.

Nothing tracks what a rule reads. It is asked again instead, which finds a change in its code, its
data or its libraries, provided that the change shows in the link's first blocks.
"""

import hashlib
from dataclasses import replace

import numpy as np

from beambits.analysis.prediction import predicted_records
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.channels.source import Channels

BLOCKS_ASKED = 8


def answers_on(channels: Channels) -> str:
    """Returns a SHA-256 hash of the bits that the scenario's rule gives in the first blocks."""
    scenario, digest = channels.scenario, hashlib.sha256()
    short = replace(channels, scenario=scenario.replace(blocks=min(scenario.blocks, BLOCKS_ASKED)))
    for record in predicted_records(short, baselines=False):
        digest.update(record.bits.astype(np.uint8).tobytes())
        if record.control:  # Its bits are only the last of the block's.
            digest.update(record.control.bits.astype(np.uint8).tobytes())
    return digest.hexdigest()


def check_answers(channels: Channels, stored: str, work: str) -> None:
    """Refuses to go on with ``work`` unless the rule still gives the ``stored`` answers."""
    if (now := answers_on(channels)) == stored:
        return
    rule = channels.scenario.rule
    if answers_on(channels) == now:
        raise changed_rule(rule, work)
    warn(
        f"the rule {rule} answers differently each time, so {work} cannot tell whether it has "
        f"changed; if it has, add {setting('force', True)}"
    )


def changed_rule(rule: object, work: str) -> InputError:
    return InputError(
        f"the rule {rule} has changed since {work} began, in its code or in what it reads; undo "
        f"the change, choose another {setting('out')}, or add {setting('force', True)}"
    )
