"""Antenna samples with no channel knowledge, through the combiner and a device."""
