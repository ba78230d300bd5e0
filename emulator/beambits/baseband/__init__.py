"""From the codes to the symbols: modulation, digital combiners and the meter."""
