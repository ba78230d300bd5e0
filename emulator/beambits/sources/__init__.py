"""The sources of blocks: a simulated link, or antenna samples."""
