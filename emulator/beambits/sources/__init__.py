"""Where blocks come from: a simulated link, a recording, or antenna samples."""
