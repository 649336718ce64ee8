"""The GMM fit beside the likelihood's, as a section of the report."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import cast

import numpy as np

from core.times import TRADING_DAYS_A_YEAR
from offline.calibration.calibrate import Calibration, join_markets
from offline.calibration.joint.by_moments import MomentFit, fit_moments
from offline.calibration.joint.filtered import Filtered
from offline.calibration.markets.scored import ScoredMarket
from offline.jump_diffusion.document import fit_document, wald_tests
from offline.report.schema import (
    GmmSection,
    GmmTest,
    Interval,
)
from offline.report.sections.parameters import Parameter, link_name, parameters, positive


def gmm_section(fitted: Calibration, markets: Sequence[ScoredMarket]) -> GmmSection:
    """Compare the two methods. The one that the candidate did not use is fitted here."""
    method, likelihood = fitted.model.method, fitted
    if isinstance(fitted.fit, Filtered):
        moments = fitted.fit.moments
        other = method.calibration.model_copy(update={"method": "likelihood"})
        same = [market for market in markets if market.name in moments.fit.names]
        span = (min(m.span[0] for m in same), max(m.span[1] for m in same))
        likelihood = join_markets(same, {}, method.model_copy(update={"calibration": other}), span)
    else:
        moments = fit_moments(markets, method)
    theirs = {p.name: p for p in parameters(likelihood.model, likelihood.fit.standard_errors)}
    ours = {p.name: p for p in _comparable(moments)}
    # The likelihood's model lists no link that is zero, and may have several half-lives.
    theirs = {n: Parameter(n, "link", 0.0) for n, p in ours.items() if p.group == "link"} | theirs
    if slow := [n for n in theirs if n.startswith("Half-life") and " into " not in n][-1:]:
        theirs["Half-life, days"] = theirs.pop(slow[0])  # of its slowest component
    names = dict.fromkeys([*(name for name, p in theirs.items() if p.group == "system"), *ours])
    document = fit_document(moments.fit)
    section: GmmSection = {
        "j_test": document["j_test"],
        "warnings": document["warnings"],
        "candidate": method.calibration.method,
        "left_out": moments.left_out,
        "estimates": [
            {"name": name, "estimate": estimate, "standard_error": error}
            for name, estimate, error in moments.fit.table()
        ],
        "compared": [
            {"name": n, "likelihood": _interval(theirs.get(n)), "gmm": _interval(ours.get(n))}
            for n in names
        ],
        "resamples": method.gmm.resamples,
        "wald_tests": cast(list[GmmTest], wald_tests(moments.fit, method.gmm.resamples, seed=0)),
    }
    return cast(GmmSection, {**document, **section})


def _interval(found: Parameter | None) -> Interval | None:
    return [found.estimate, found.low, found.high] if found else None


def _comparable(moments: MomentFit) -> Iterator[Parameter]:
    """The GMM estimates that the likelihood also has, under the names of `parameters`."""
    names, model, errors = moments.fit.names, moments.fit.model, moments.fit.standard_errors
    yield Parameter("Branching ratio", "system", model.arrivals.spectral_radius)
    for name, decay, error in zip(names, model.decay, errors.decay, strict=True):
        days = np.log(2) / decay * TRADING_DAYS_A_YEAR
        factor = np.exp(1.96 * error / decay) if error < 5 * decay else np.nan
        whose = f" into {name}" if np.ptp(model.decay) else ""
        yield Parameter(f"Half-life{whose}, days", "system", days, days / factor, days * factor)
    for i, j in product(range(len(names)), repeat=2):
        value = model.arrivals.branching[i, j]
        yield positive(link_name(names[j], names[i]), "link", value, errors.branching[i, j])
    for name, size, error in zip(names, model.mean_fall, errors.mean_fall, strict=True):
        yield positive(f"Fall that is a jump in {name}", "threshold", size, error)
