"""Finding, running and caching the outside tools."""
