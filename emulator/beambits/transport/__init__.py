"""The ZeroMQ protocol, with its client and its server."""
