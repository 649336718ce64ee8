"""Estimation and simulation of the Hawkes model."""
