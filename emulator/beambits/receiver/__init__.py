"""The receiver behind the analog combiner: ADCs, digital combiners and power."""
