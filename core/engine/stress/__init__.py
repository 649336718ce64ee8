"""Across markets: from jumps to intensities, stress, contagion and forecasts."""
