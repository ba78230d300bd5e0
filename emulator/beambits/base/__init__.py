"""The basics of every other package: errors, limits, seeds, array types and number formats."""
