"""Channel models and the analog combiner."""
