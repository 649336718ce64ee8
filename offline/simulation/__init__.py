"""Simulated markets, as files and for the demo."""
