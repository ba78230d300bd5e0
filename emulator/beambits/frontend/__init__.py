"""From the antennas to the codes: beams, gain control, ADCs and their power."""
