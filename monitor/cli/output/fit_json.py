"""A Hawkes fit as the JSON that `fit` and `calibrate` print."""

from dataclasses import asdict
from typing import Any

from offline.diagnostics.checks import ResidualChecks
from offline.diagnostics.diagnose import Diagnostics
from offline.hawkes.result import HawkesFit
from offline.hawkes.spectrum import Spectrum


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
        "co_jumps": fit.co_jumps,
        "events": fit.events,
        "converged": fit.converged,
        "stationary": fit.stationary,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "parameters": fit.parameters,
        "spectral_radius": model.spectral_radius,
        "baseline": model.baseline,
        "volatility_share": model.volatility_share,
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


def diagnostics_document(found: Diagnostics) -> dict[str, Any]:
    def checks(of: ResidualChecks) -> dict[str, Any]:
        expected, observed = of.qq
        qq = {"expected": expected, "observed": observed}
        return vars(of) | {"residuals": of.residuals.size, "qq": qq}

    steps = found.three_steps
    return {
        "by_type": {name: checks(of) for name, of in found.by_type.items()},
        "pooled": checks(found.pooled),
        "three_steps": steps and vars(steps) | {"durations": checks(steps.durations)},
    }


def spectrum_document(spectrum: Spectrum) -> dict[str, Any]:
    names = ("frequencies", "power", "relative_power", "instantaneous_power")
    return {name: getattr(spectrum, name) for name in names}
