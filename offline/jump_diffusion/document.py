"""A GMM fit as the JSON that commands and reports hold, and the way back to a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from core.errors import InputError
from core.stats.hawkes import HawkesModel
from offline.jump_diffusion.model import Heston, JumpDiffusion
from offline.jump_diffusion.result import JumpDiffusionFit

_OPTIONAL = ("drift", "correlation", "mean_rise", "fall_probability")
_KEYS = {*_OPTIONAL, "names", "step", "heston", "baseline", "branching", "decay"}
_KEYS |= {"volatility", "mean_fall"}
_HESTON = {"reversion", "variance_volatility"}


def fit_document(fit: JumpDiffusionFit) -> dict[str, Any]:
    """Matrices are [target, source], in the order of `names`."""
    model = fit.model
    own = ("decay", "excitation", "volatility", "mean_fall", *_OPTIONAL)
    of_arrivals = ("baseline", "branching", "mean_intensity", "spectral_radius")
    return {
        **{name: getattr(fit, name) for name in ("names", "converged", "bars", "step")},
        **{name: getattr(model.arrivals, name) for name in of_arrivals},
        **{name: getattr(model, name) for name in own},
        "standard_errors": fit.standard_errors._asdict(),
        "j_test": fit.j_test._asdict(),
        "warnings": fit.warnings,
    }


def wald_tests(fit: JumpDiffusionFit, resamples: int, seed: int) -> list[dict[str, Any]]:
    return [
        {"null": null} | vars(fit.wald_test(null, resamples=resamples, seed=seed))
        for null in fit.nulls
    ]


def model_from(given: Mapping[str, Any]) -> JumpDiffusion:
    if "standard_errors" not in given and (unknown := given.keys() - _KEYS):
        raise InputError(f"there is no key {min(unknown)}; use {', '.join(sorted(_KEYS))}")
    if np.any(
        np.less(given.get("fall_probability", 1), 1) != np.greater(given.get("mean_rise", 0), 0)
    ):
        raise InputError("rises need both mean_rise and a fall_probability below 1")
    if (heston := dict(given.get("heston") or {})) and not _HESTON <= heston.keys() <= {
        *_HESTON,
        "leverage",
    }:
        raise InputError("heston takes reversion, variance_volatility and optionally leverage")
    decay = np.reshape(given["decay"], (-1, 1))
    return JumpDiffusion(
        HawkesModel(given["baseline"], given["branching"], decay),
        volatility=given["volatility"],
        mean_fall=given["mean_fall"],
        heston=Heston(**heston) if heston else None,
        **{name: given[name] for name in _OPTIONAL if name in given},
    )
