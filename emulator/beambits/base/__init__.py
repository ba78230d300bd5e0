"""What every other room needs: errors, limits, seeds, array types and number formats."""
