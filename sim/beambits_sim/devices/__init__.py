"""The devices: RTL in each simulator, behind one driver."""
