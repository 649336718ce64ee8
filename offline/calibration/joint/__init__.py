"""The second half of a calibration: the jump model of all markets, and its alert levels."""
