"""A Hawkes fit, for the JSON of `fit` and `calibrate`."""

from dataclasses import asdict
from typing import Any

from offline.hawkes.result import HawkesFit


def fit_document(fit: HawkesFit) -> dict[str, Any]:
    """Matrices are [target, source] or [target, source, component], in the order of `names`."""
    model = fit.model
    by_session = (
        {}
        if model.knots is None
        else {
            "knots": model.knots,
            "baseline_at_knots": model.baseline_at_knots,
            "spillover": model.spillover,
            "spillover_decay": model.spillover_decay,
        }
    )
    return by_session | {
        "names": fit.names,
        "events": fit.events,
        "converged": fit.converged,
        "stationary": fit.stationary,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "parameters": fit.parameters,
        "spectral_radius": model.spectral_radius,
        "baseline": model.baseline,
        "branching": model.branching,
        "component_branching": model.component_branching,
        "mean_offspring": model.mean_offspring,
        "decay": model.decay,
        "mark_power": model.mark_power,
        "marks": model.marks,
        "standard_errors": asdict(fit.standard_errors),
        "compared": [asdict(candidate) for candidate in fit.compared],
        "warnings": fit.warnings,
    }
