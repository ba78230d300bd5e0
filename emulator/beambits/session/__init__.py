"""Sessions: blocks go through a device, are checked, measured and recorded."""
