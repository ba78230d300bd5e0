"""The core on a board: Ethernet, a bridge to the core's buses, and the pins."""
