"""The version of beambits, which every stored result names."""

__version__ = "0.3.0"
