"""A study's plan as version 0.1.0 wrote it, so that a journal of that version still resumes."""

from typing import Any

from beambits.scenario.settings import Scenario

FIRST_VERSION = "0.1.0"

# The settings that it had, in its order, on which the digest of a plan depends.
_FIRST_KEYS = """
    array polarisations antennas antenna_order architecture subarray chains insertion_loss_db
    lens_loss_db users modulation waveform bandwidth_hz resource_blocks subcarriers
    null_subcarriers subcarrier_spacing_khz csi pilots blocks blocks_per_drop samples
    sent_symbols block_duration_s seed tx_power_dbm carrier_ghz noise_figure_db power_control
    channel_model paths_per_antenna sparse_beams cell_radius_m min_distance_m shadowing_db
    delay_spread_ns elevation_spread_deg interfering_cells doppler_hz channel variable axes
    delays delay_axes delay_unit subcarrier_order sample_type columns pick_users
    phase_includes_delay traced_power_dbm snr_db base_station allocator budget_bits max_bits
    fair rate_loss hysteresis_db switching period quantizer comparator_offset_lsb
    comparator_noise_lsb settling_samples bubble_correction combiner estimator lna_mw
    phase_shifter_mw rf_chain_mw baseband_mw adc_fj_per_step switch_on_mw switch_off_mw
    beam_switch_mw baseband_pj_per_bit
"""


def as_first_written(plan: list[Any]) -> list[Any]:
    """``plan``, whose one dict is a scenario's settings, without later ones at their defaults."""
    keys, defaults = _FIRST_KEYS.split(), Scenario().in_effect()

    def earlier(settings: dict[str, Any]) -> dict[str, Any]:
        changed = {key: value for key, value in settings.items() if value != defaults.get(key)}
        return {key: settings[key] for key in keys if key in settings} | changed

    return [earlier(part) if isinstance(part, dict) else part for part in plan]
