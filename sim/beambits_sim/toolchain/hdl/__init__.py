"""A user's Verilog or SystemVerilog: what slang finds it made of, and its snapshot."""
