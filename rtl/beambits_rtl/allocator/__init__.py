"""The bit allocator: Algorithm 1 and the energy rule as searches for a threshold."""
