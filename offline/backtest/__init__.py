"""Scores forecasts and alerts out of sample."""
