"""cocotb benches for the top level. They use only its ports."""
