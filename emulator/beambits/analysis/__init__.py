"""Rates and capacity under the additive quantization noise model (AQNM)."""
