"""The result of a GMM fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np
from scipy import stats

from core.arrays import Floats
from offline.jump_diffusion.estimator import Estimator, Fitted
from offline.jump_diffusion.model import JumpDiffusion
from offline.jump_diffusion.parameters import Parameters
from offline.jump_diffusion.wald import Null, WaldTest, tested_links, wald_test

RESAMPLES = 99

_SIZES = ("decay", "baseline", "mean_fall", "mean_rise")
_VAGUE_BRANCHING = 0.5  # a standard error
_REJECTS = 0.01
_AS_GOOD, _ELSEWHERE = 1.0, 0.25  # in the criterion; in a branching weight or a size's logarithm


class JTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


class Row(NamedTuple):
    name: str
    estimate: float
    standard_error: float


class Errors(NamedTuple):
    """Shaped like the model's parameters. NaN where one was not estimated."""

    decay: Floats
    branching: Floats
    excitation: Floats
    baseline: Floats
    mean_fall: Floats
    mean_rise: Floats
    fall_probability: Floats
    drift: Floats
    volatility: Floats
    correlation: Floats


@dataclass(frozen=True, repr=False)
class JumpDiffusionFit:
    """Estimates and how far to trust them. Read `warnings` even when `converged` is true."""

    names: tuple[str, ...]
    _returns: Floats
    _estimator: Estimator
    _fitted: Fitted

    @cached_property
    def model(self) -> JumpDiffusion:
        return self._fitted.model

    @property
    def converged(self) -> bool:
        return bool(self._fitted.estimate.converged)

    @property
    def bars(self) -> int:
        return len(self._returns)

    @property
    def step(self) -> float:
        return self._estimator.step

    @cached_property
    def standard_errors(self) -> Errors:
        slots, covariance = self._fitted.layout.slots, self._fitted.covariance
        errors = np.r_[np.sqrt(np.diag(covariance)), np.nan]
        found = {
            name: errors[slot] * unit
            for (name, slot), unit in zip(slots.items(), self._fitted.units, strict=True)
        }
        # The excitation is branching times decay.
        branching, decay = self.model.arrivals.branching, self.model.decay[:, None]
        together = covariance[slots["branching"], slots["decay"][:, None]] / self.step
        variance = (decay * found["branching"]) ** 2 + (branching * found["decay"][:, None]) ** 2
        variance += 2 * branching * decay * together
        return Errors(excitation=np.sqrt(np.maximum(variance, 0)), **found)

    @cached_property
    def j_test(self) -> JTest:
        """Hansen's test of the model. It takes the full weights, whichever the estimates have."""
        problem, layout, estimate, _ = self._fitted
        if not problem.is_efficient:
            estimate = replace(problem, is_efficient=True).estimate(layout)
        spare = problem.sample_moments.size - layout.kinds.size
        return JTest(estimate.criterion, spare, float(stats.chi2.sf(estimate.criterion, spare)))

    @property
    def nulls(self) -> tuple[Null, ...]:
        """The null hypotheses that can be tested, without any that repeats another."""
        masks = {null: tested_links(null, self._estimator.links) for null in get_args(Null)}
        distinct = {mask.tobytes(): null for null, mask in reversed(masks.items()) if mask.any()}
        return tuple(null for null in masks if null in distinct.values())

    def wald_test(self, null: Null, *, resamples: int = RESAMPLES, seed: int = 0) -> WaldTest:
        """Each resample is a new fit. With none, the p-value is the paper's chi-square one."""
        return wald_test(self._estimator, self._fitted, self._returns, null, (resamples, seed))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings())

    def table(self) -> list[Row]:
        """Each estimated parameter once, and then what follows from them."""
        model, errors = self.model, self.standard_errors
        values = self._fitted.parameters(self._fitted.estimate.vector)._asdict()
        values |= {"correlation": model.correlation}
        rows = [
            Row(label, float(values[kind][at]), float(getattr(errors, kind)[at]))
            for kind, at, label in self._free
        ]
        rows += [
            Row(label.replace(kind, "excitation", 1), model.excitation[at], errors.excitation[at])
            for kind, at, label in self._free
            if kind == "branching"
        ]
        means = zip(self.names, model.arrivals.mean_intensity, strict=True)
        return rows + [Row(f"mean intensity {name}", mean, np.nan) for name, mean in means]

    def summary(self) -> str:
        """The fit as a plain-text table."""
        rows, j = self.table(), self.j_test
        width = max(len(row.name) for row in rows)
        lines = [
            f"Jump-diffusion by GMM: {'converged' if self.converged else 'DID NOT CONVERGE'}",
            f"{self.bars} bars, spectral radius {self.model.arrivals.spectral_radius:.3f}",
            f"J test: {j.statistic:.1f} on {j.degrees_of_freedom} degrees of freedom, "
            f"p = {j.p_value:.3g}",
            "",
            f"{'':{width}}  {'estimate':>11}  {'std. error':>11}",
        ]
        for name, value, error in rows:
            shown = "-" if np.isnan(error) else f"{error:.3g}"
            lines.append(f"{name:{width}}  {value:>11.4g}  {shown:>11}")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"JumpDiffusionFit({self.model}, converged={self.converged})"

    @cached_property
    def _free(self) -> list[tuple[str, tuple[int, ...], str]]:
        """For each slot: its kind, an index into that parameter, and a label."""
        found = []
        for slot, kind in enumerate(self._fitted.layout.kinds.tolist()):
            places = np.argwhere(self._fitted.layout.slots[kind] == slot)
            names = [self.names[m] for m in places[0]]
            whose = " -> ".join(names[::-1]) if kind == "branching" else ", ".join(names)
            is_shared = kind != "correlation" and len(places) > 1
            label = kind.replace("_", " ")
            if not is_shared:
                label += f" {whose}"
            found.append((kind, tuple(places[0]), label))
        return found

    def _warnings(self) -> Iterator[str]:
        estimate = self._fitted.estimate
        if not self.converged:
            yield "the search did not settle, so these are not the best estimates"
        rows = list(zip(self._free, self.table(), estimate.on_bound, strict=False))
        if bound := [row.name for _, row, is_on_bound in rows if is_on_bound]:
            yield f"on a bound, where a standard error gives no interval: {'; '.join(bound)}"
        if vague := [
            row.name
            for (kind, _, _), row, _ in rows
            if (kind in _SIZES and row.standard_error > row.estimate / 2)
            or (kind == "branching" and row.standard_error > _VAGUE_BRANCHING)
        ]:
            yield f"weakly identified, so the data says little about them: {'; '.join(vague)}"
        if any(
            criterion < estimate.criterion + _AS_GOOD and self._is_elsewhere(vector)
            for criterion, vector in estimate.rivals
        ):
            yield "weakly identified: another start led to other estimates that fit about as well"
        if self.j_test.p_value < _REJECTS:
            yield "the J test rejects the model, so it cannot match all of these moments at once"

    def _is_elsewhere(self, vector: Floats) -> bool:
        ours, theirs = map(self._fitted.parameters, (self._fitted.estimate.vector, vector))
        return bool(np.abs(_jump_law(ours) - _jump_law(theirs)).max() > _ELSEWHERE)


def _jump_law(found: Parameters) -> Floats:
    return np.asarray(np.r_[found.branching.ravel(), np.log(found.decay), np.log(found.mean_fall)])
