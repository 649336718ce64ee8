"""Formulas that both the engine and the estimators use."""
