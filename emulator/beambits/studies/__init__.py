"""Experiments over many channels: the paper, sweeps and trade-offs."""
