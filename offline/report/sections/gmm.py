"""The GMM fit beside the likelihood's, as a section of the report."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from core.times import TRADING_DAYS_A_YEAR
from offline.calibration.by_moments import MomentFit, fit_moments
from offline.calibration.calibrate import Calibration, join_markets
from offline.calibration.filtered import Filtered
from offline.calibration.scored import ScoredMarket
from offline.jump_diffusion.document import fit_document, wald_tests
from offline.report.section import Section
from offline.report.sections.parameters import Parameter, link_name, parameters, positive


def gmm_section(fitted: Calibration, markets: Sequence[ScoredMarket]) -> Section:
    """Whichever of the two the candidate is not, is fitted here."""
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
    return fit_document(moments.fit) | {
        "candidate": method.calibration.method,
        "left_out": moments.left_out,
        "estimates": [row._asdict() for row in moments.fit.table()],
        "compared": [
            {"name": name}
            | {
                k: p[name][2:] if name in p else None
                for k, p in (("likelihood", theirs), ("gmm", ours))
            }
            for name in names
        ],
        "resamples": method.gmm.resamples,
        "wald_tests": wald_tests(moments.fit, method.gmm.resamples, seed=0),
    }


def _comparable(moments: MomentFit) -> Iterator[Parameter]:
    """Named as in `parameters`."""
    names, model, errors = moments.fit.names, moments.fit.model, moments.fit.standard_errors
    yield Parameter("Branching ratio", "system", model.arrivals.spectral_radius)
    for name, decay, error in zip(names, model.decay, errors.decay, strict=True):
        days = np.log(2) / decay * TRADING_DAYS_A_YEAR
        factor = np.exp(1.96 * error / decay) if error < 5 * decay else np.nan
        whose = f" into {name}" * bool(np.ptp(model.decay))
        yield Parameter(f"Half-life{whose}, days", "system", days, days / factor, days * factor)
    for i, j in product(range(len(names)), repeat=2):
        value = model.arrivals.branching[i, j]
        yield positive(link_name(names[j], names[i]), "link", value, errors.branching[i, j])
    for name, size, error in zip(names, model.mean_fall, errors.mean_fall, strict=True):
        yield positive(f"Fall that is a jump in {name}", "threshold", size, error)
