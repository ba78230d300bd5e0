"""The studies of ``beambits study``, one in each file."""
