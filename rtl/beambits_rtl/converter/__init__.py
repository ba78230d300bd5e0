"""The sample path: resolution table, comparators, bubble correction and encoder."""
