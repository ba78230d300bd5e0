"""A study's plan as earlier versions wrote it, so that their journals still resume."""

from collections.abc import Iterator
from typing import Any

from beambits.scenario.settings import Scenario

# The settings that each version had, in its order, on which the digest of a plan depends.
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
_SECOND_KEYS = """
    array polarisations antennas antenna_order architecture subarray antennas_used chains
    insertion_loss_db lna_gain_db lens_loss_db users tx_power_dbm carrier_ghz noise_figure_db
    power_control snr_db blockers blocker_db blocker_duty blocker_band activity gain_error_db
    modulation waveform bandwidth_hz resource_blocks subcarriers null_subcarriers
    subcarrier_spacing_khz channel_model paths_per_antenna sparse_beams cell_radius_m
    min_distance_m shadowing_db delay_spread_ns elevation_spread_deg interfering_cells
    doppler_hz channel variable axes delays delay_axes delay_unit subcarrier_order sample_type
    columns pick_users phase_includes_delay traced_power_dbm base_station allocator budget_bits
    max_bits fair rate_loss adapt price beam_choice hysteresis_db tolerance_db switching period
    quantizer comparator_offset_lsb comparator_noise_lsb settling_samples bubble_correction
    combiner csi pilots estimator lna_mw phase_shifter_mw beam_switch_mw rf_chain_mw baseband_mw
    baseband_pj_per_bit adc_fj_per_step switch_on_mw switch_off_mw switch_duration_s blocks
    blocks_per_drop samples sent_symbols block_duration_s seed
"""
_KEYS = {"0.1.0": _FIRST_KEYS.split(), "0.2.0": _SECOND_KEYS.split()}


def earlier_plans(plan: list[Any]) -> Iterator[list[Any]]:
    """Yields each earlier version, paired with ``plan`` as that version had it.

    The plan's one scenario becomes a dict, without later settings that are at their defaults.
    """
    defaults = Scenario().in_effect()

    def earlier(scenario: Scenario, keys: list[str]) -> dict[str, Any]:
        settings = scenario.in_effect()
        changed = {key: value for key, value in settings.items() if value != defaults.get(key)}
        return {key: settings[key] for key in keys if key in settings} | changed

    for version, keys in _KEYS.items():
        parts = [earlier(part, keys) if isinstance(part, Scenario) else part for part in plan]
        yield [version, parts]
