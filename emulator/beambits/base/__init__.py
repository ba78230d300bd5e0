"""What every other package needs: errors, limits, seeds, array types and number formats."""
