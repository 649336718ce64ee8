"""The result of a Hawkes fit."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core.stats.co_jumps import Groups
from core.stats.hawkes import HawkesModel
from offline.diagnostics.diagnose import Diagnostics, diagnose
from offline.hawkes.co_jumps import index_of
from offline.hawkes.non_causality import LikelihoodRatio, likelihood_ratio
from offline.hawkes.rescale import rescale_fit
from offline.hawkes.search.selection import Fitted
from offline.hawkes.spectrum import Spectrum, bartlett_spectrum
from offline.hawkes.standard_errors import StandardErrors


@dataclass(frozen=True)
class Candidate:
    """One of the forms that were fitted on the way."""

    components: int
    spillover: str
    mark_power: float
    log_likelihood: float
    aic: float
    bic: float
    converged: bool
    chosen: bool


@dataclass(frozen=True)
class HawkesFit:
    """Estimates and how far to trust them. Read `warnings` even when `converged` is true."""

    model: HawkesModel
    standard_errors: StandardErrors
    log_likelihood: float
    converged: bool
    stationary: bool
    events: tuple[int, ...]
    parameters: int
    compared: tuple[Candidate, ...]
    names: tuple[str, ...]
    co_jumps: Groups  # the members of each type that follows those given
    warnings: tuple[str, ...]
    _fitted: Fitted = field(repr=False, compare=False)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The sample size is the number of events."""
        return self.parameters * float(np.log(sum(self.events))) - 2 * self.log_likelihood

    def non_causality(
        self, source: int | str | Sequence[int | str], target: int | str
    ) -> LikelihoodRatio:
        """Test that these types, by position or name, do not excite the target.

        With a co-jump as the source, this is the test of instantaneous non-causality.
        """
        several = [source] if isinstance(source, str | int | np.integer) else source
        sources = sorted({index_of(name, self.names) for name in several})
        return likelihood_ratio(self._fitted, sources, index_of(target, self.names))

    def spectrum(self, frequencies: ArrayLike | None = None) -> Spectrum:
        """The Bartlett spectrum, and each type's share of each market's power."""
        return bartlett_spectrum(self._fitted.realised, self.co_jumps, frequencies)

    def diagnostics(self, seed: int = 0) -> Diagnostics:
        """Tests of the residuals. The seed places each jump within its bar."""
        sizes = [1] * (len(self.names) - len(self.co_jumps)) + [len(g) for g in self.co_jumps]
        order = sorted(range(len(sizes)), key=lambda i: -sizes[i])
        return diagnose(rescale_fit(self._fitted, np.random.default_rng(seed)), self.names, order)

    def summary(self) -> str:
        """The fit as a plain-text table."""
        rows = list(self._rows())
        width = max(len(label) for label, _, _ in rows)
        counts = ", ".join(f"{n} {c}" for n, c in zip(self.names, self.events, strict=True))
        lines = [
            f"Hawkes fit: {'converged' if self.converged else 'DID NOT CONVERGE'}",
            f"Events: {counts}",
            f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, "
            f"{self.parameters} parameters, spectral radius {self.model.spectral_radius:.3f}",
            "",
            f"{'':{width}}  {'estimate':>11}  {'std. error':>11}",
        ]
        for label, value, error in rows:
            shown = "-" if np.isnan(error) else f"{error:.4g}"
            lines.append(f"{label:{width}}  {value:>11.5g}  {shown:>11}")
        if len(self.compared) > 1:
            lines += [
                "",
                "components  spillover  mark power  log-likelihood         AIC         BIC",
            ]
            lines += [
                f"{c.components:>10}  {c.spillover:>9}  {c.mark_power:>10.3g}  "
                f"{c.log_likelihood:>14.2f}  {c.aic:>10.2f}  {c.bic:>10.2f}"
                + ("  chosen" if c.chosen else "" if c.converged else "  did not converge")
                for c in self.compared
            ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _rows(self) -> Iterator[tuple[str, float, float]]:
        model, errors, names = self.model, self.standard_errors, self.names
        types, _, components = model.decay.shape
        for i, name in enumerate(names):
            moving = ", mean" if model.volatility_share[i] else ""
            for n, value in enumerate(model.baseline_at_knots[i]):
                at = moving if model.knots is None else f" at {model.knots[n]:.4g}"
                yield f"baseline {name}{at}", value, errors.baseline_at_knots[i, n]
        for k in range(components):
            suffix = f", component {k + 1}" if components > 1 else ""
            for i, j in np.ndindex(types, types):
                yield (
                    f"branching {names[j]} -> {names[i]}{suffix}",
                    model.component_branching[i, j, k],
                    errors.component_branching[i, j, k],
                )
            for label, i, j in _distinct_decays(model, k, names):
                yield f"decay{label}{suffix}", model.decay[i, j, k], errors.decay[i, j, k]
        if not np.all((model.spillover == 1) & (model.spillover_decay == model.decay)):
            for i, j, k in np.argwhere(model.spillover * model.component_branching > 0):
                label = f"{names[j]} -> {names[i]}, component {k + 1}"
                yield f"spillover {label}", model.spillover[i, j, k], errors.spillover[i, j, k]
                rates = model.spillover_decay[i, j, k], errors.spillover_decay[i, j, k]
                yield f"spillover decay {label}", *rates
        if any(np.any(sample != 1) for sample in model.marks):
            yield "mark power", model.mark_power, errors.mark_power


def fit_document(fit: HawkesFit) -> dict[str, Any]:
    """The fit as the JSON that `fit` and `calibrate` print.

    Matrices are [target, source] or [target, source, component], in the order of `names`.
    """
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


def _distinct_decays(
    model: HawkesModel, component: int, names: Sequence[str]
) -> list[tuple[str, int, int]]:
    decay = model.decay[:, :, component]
    if np.all(decay == decay[0, 0]):
        return [("", 0, 0)]
    if np.all(decay == decay[:, :1]):
        return [(f" -> {name}", i, 0) for i, name in enumerate(names)]
    return [(f" {names[j]} -> {names[i]}", i, j) for i, j in np.ndindex(decay.shape)]
