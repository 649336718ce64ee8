"""Simulates Bowsher's table 4 for 40 days, and fits the paper's restricted model to it."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from offline import fit_hawkes, simulate_hawkes
from offline.hawkes.likelihood import design_of, log_likelihood
from offline.hawkes.sample import build_sample, in_sessions
from tests.support.bowsher import END, KNOTS, TABLE_4


class Recovery(NamedTuple):
    """Distances of the estimates from the table, in their own standard errors."""

    likelihood_ratio_p: float  # of the whole table against the fit
    identified: np.ndarray
    # How quotes' effect on quotes splits into two components. Forty days barely show the slow one:
    # the paper's own interval for its jump runs from 0.02 to 1.1. Their sum is in `identified`.
    weak: np.ndarray


def recovery(seed):
    times, _ = simulate_hawkes(TABLE_4, END, seed=seed)
    fit = fit_hawkes(times, END, decay="pair", components=2, knots=KNOTS, spillover="own")
    assert fit.converged

    def distance(name):
        error = np.abs(getattr(fit.model, name) - getattr(TABLE_4, name))
        return error / getattr(fit.standard_errors, name)

    names = ("component_branching", "decay", "spillover", "spillover_decay")
    kernels = np.array([distance(name).reshape(4, 2) for name in names])
    rest = np.r_[distance("baseline_at_knots").ravel(), distance("branching")[0, 0]]
    identified, weak = np.r_[kernels[:, 1:].ravel(), rest], kernels[:, 0].ravel()

    sample = in_sessions(build_sample(times, (0, END), None, None), KNOTS, None, 0)
    designs = [design_of(TABLE_4, sample, i) for i in (0, 1)]
    ratio = 2 * (fit.log_likelihood - sum(log_likelihood(d.target, d.terms, w) for d, w in designs))
    p_value = stats.chi2.sf(ratio, fit.parameters)
    return Recovery(p_value, identified[~np.isnan(identified)], weak[~np.isnan(weak)])


if __name__ == "__main__":
    counts = [[t.size for t in simulate_hawkes(TABLE_4, END, seed=s)[0]] for s in range(500)]
    print("Mid-quote events, trades:", np.mean(counts, axis=0), "+/-", np.std(counts, axis=0))
    runs = [recovery(seed) for seed in range(50)]
    print(f"The table is rejected at 5% in {sum(r.likelihood_ratio_p < 0.05 for r in runs)} of 50")
    for group in ("identified", "weak"):
        errors = np.concatenate([getattr(run, group) for run in runs])
        print(f"{group}: {np.mean(errors < 1.96):.1%} of {errors.size} within 1.96 standard errors")
