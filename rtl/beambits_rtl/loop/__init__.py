"""The parts that close the loop on the chip, from the samples to the next bits and scales."""
