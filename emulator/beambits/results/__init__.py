"""The results of sessions and predictions, with their metrics and their pictures."""
