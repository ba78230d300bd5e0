"""The search for the cheapest design that keeps a throughput."""
