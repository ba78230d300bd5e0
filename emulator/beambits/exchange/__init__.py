"""Keeping a device busy, and checking all that comes back."""
