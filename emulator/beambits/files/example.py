"""The channel file that comes with beambits."""

from pathlib import Path


def example_channel() -> Path:
    """Returns a table of rays from 8 users in a town square, at 28 GHz.

    ``examples/square.py`` made it.
    """
    return Path(__file__).with_name("square.csv")
