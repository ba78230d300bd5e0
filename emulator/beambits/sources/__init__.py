"""Where blocks come from: a simulated link, or antenna samples."""
