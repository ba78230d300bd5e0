"""A run's folder: its recording and its report."""
