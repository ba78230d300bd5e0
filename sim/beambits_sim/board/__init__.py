"""What a user with a board needs: its bitstream, loading, a test, and a simulation of it."""
