"""The regression, the proofs and mutation testing."""
