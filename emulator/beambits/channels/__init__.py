"""Drawn and given channels, and what the allocator is told of them."""
