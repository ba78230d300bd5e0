"""The settings of an experiment, and their TOML file."""
