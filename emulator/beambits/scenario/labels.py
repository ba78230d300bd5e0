"""A setting's name and unit in words, for the axis of a plot."""

_UNITS = {
    "fj_per_step": "fJ a step",
    "pj_per_bit": "pJ a bit",
    **{
        unit.lower(): unit
        for unit in ("dB", "dBm", "Hz", "kHz", "GHz", "mW", "LSB", "m", "s", "ns")
    },
    "bits": "bits",
    "deg": "degrees",
}
_NAMES = {
    "snr": "SNR at each antenna",
    "tx_power": "Transmit power",
    "budget": "ADCs' power budget",
    "max": "Finest resolution",
    "carrier": "Carrier frequency",
    "doppler": "Doppler shift",
    "min_distance": "Least distance",
    "lna": "Power of an LNA",
    "phase_shifter": "Power of a phase shifter",
    "rf_chain": "Power of an RF chain",
    "beam_switch": "Power of a beam switch",
    "baseband": "Baseband's draw",
    "adc": "ADCs' figure of merit",
    "switch_on": "Switching a comparator on",
    "switch_off": "Switching a comparator off",
    "chains": "RF chains",
    "csi": "Knowledge of the channel",
    "period": "Switching period (blocks)",
    "samples": "Samples in a block",
    "pilots": "Pilots (symbols)",
    "settling_samples": "Settling time (samples)",
    "rate_loss": "Rate that may be lost (share)",
    "power_control": "Power control (share of the loss)",
}


def label(key: str) -> str:
    """
    >>> label("tx_power_dbm"), label("cell_radius_m"), label("users")
    ('Transmit power (dBm)', 'Cell radius (m)', 'Users')
    """
    suffix = next((each for each in _UNITS if key.endswith(f"_{each}")), "")
    stem = key.removesuffix(f"_{suffix}")
    name = _NAMES.get(stem) or stem.replace("_", " ").capitalize()
    return f"{name} ({_UNITS[suffix]})" if suffix else name
