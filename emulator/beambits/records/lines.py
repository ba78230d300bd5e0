"""A block's record as a line of ``blocks.jsonl``, whose keys are the names of its fields."""

from typing import Any

import numpy as np

from beambits.results.record import BlockRecord, ControlRecord, Rival, Transfer, UserRates

Line = dict[str, Any]
"""A block's record as it is stored."""

USER_RATES = ("rates_bps_hz", "carried_bps_hz", "error_rates")


def to_line(record: BlockRecord) -> Line:
    """The line of a block that went through a device. The data's transfer is at its top level."""
    line = _fields(record.without_signals())
    line = _fields(line.pop("data")) | line
    line["pilots"] = [_present(_fields(each)) for each in record.pilots] or None
    for key in (*USER_RATES, "rev_mmsqe", "control"):
        if line[key]:
            line[key] = _fields(line[key])
    return _present(line)


def of_line(line: Line) -> BlockRecord:
    """The record that :func:`to_line` stored."""
    fields = {key: _value(line[key]) for key in BlockRecord.__dataclass_fields__ if key in line}
    fields["data"] = _transfer(line)
    fields["bits"] = fields["data"].bits
    fields["pilots"] = [_transfer(each) for each in line.get("pilots", ())]
    fields |= {key: UserRates(**fields[key]) for key in USER_RATES if key in line}
    if "active" in line:
        fields["active"] = np.array(line["active"], dtype=bool)
    if "rev_mmsqe" in line:
        fields["rev_mmsqe"] = Rival(**line["rev_mmsqe"])
    if "control" in line:
        fields["control"] = ControlRecord(**fields["control"])
    return BlockRecord(**fields)


def _present(line: Line) -> Line:
    return {key: value for key, value in line.items() if value is not None}


def _fields(instance: Any) -> Line:
    return {key: getattr(instance, key) for key in instance.__dataclass_fields__}


def _transfer(line: Line) -> Transfer:
    fields = {key: line[key] for key in Transfer.__dataclass_fields__ if key in line}
    fields["bits"], fields["gains"] = np.array(line["bits"]), _value(line["gains"])
    return Transfer(**fields)


def _value(stored: Any) -> Any:
    """Lists of numbers become arrays, in which null is NaN."""
    if isinstance(stored, dict):
        return {key: _value(inner) for key, inner in stored.items()}
    if isinstance(stored, list) and not any(isinstance(each, dict) for each in stored):
        return np.array(stored, dtype=float)
    return stored
