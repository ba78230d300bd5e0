"""A board's bitstream, its loading, its test and its simulation."""
