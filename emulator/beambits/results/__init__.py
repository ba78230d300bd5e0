"""What sessions and predictions report, and how it is summed and drawn."""
