"""The first half of a calibration: what is fitted to each market by itself."""
