"""Each command of the command line as a function, with the device that it needs."""
