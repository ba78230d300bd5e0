"""The core on an FPGA."""
