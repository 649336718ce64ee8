"""Aftershock's estimators and tests, for use from a notebook. Only the names below are public."""

from core.stats.hawkes import HawkesModel
from offline.causality.all_pairs import causality_network
from offline.causality.comparisons.aci_fit import fit_aci
from offline.causality.comparisons.counts import count_causality
from offline.causality.connectedness import connectedness
from offline.causality.events import event_causality
from offline.causality.risk import risk_causality
from offline.hawkes.fit import fit_hawkes
from offline.hawkes.simulate import simulate_hawkes
from offline.jump_diffusion.fit import fit_jump_diffusion
from offline.jump_diffusion.model import Heston, JumpDiffusion
from offline.jump_diffusion.moments import jump_diffusion_moments
from offline.jump_diffusion.simulate import simulate_jump_diffusion
from offline.quantile.caviar import fit_caviar
from offline.quantile.dynamic_quantile import dynamic_quantile_test

__all__ = [
    "HawkesModel",
    "Heston",
    "JumpDiffusion",
    "causality_network",
    "connectedness",
    "count_causality",
    "dynamic_quantile_test",
    "event_causality",
    "fit_aci",
    "fit_caviar",
    "fit_hawkes",
    "fit_jump_diffusion",
    "jump_diffusion_moments",
    "risk_causality",
    "simulate_hawkes",
    "simulate_jump_diffusion",
]
