"""From codes to packets that hold only the bits in use."""
