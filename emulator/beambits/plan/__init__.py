"""The resolver, which turns a scenario, a device and an input into a plan."""
