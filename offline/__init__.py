"""Aftershock's estimators, for use from a notebook. Only the names below are public."""

from core.hawkes import HawkesModel
from offline.hawkes.fit import fit_hawkes
from offline.hawkes.result import HawkesFit
from offline.hawkes.simulate import simulate_hawkes

__all__ = ["HawkesFit", "HawkesModel", "fit_hawkes", "simulate_hawkes"]
