"""Bit allocators: which resolution each RF chain gets."""
