"""The AXI4-Lite port, the registers and the counters."""
