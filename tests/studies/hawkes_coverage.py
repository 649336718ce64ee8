"""How often the 95% intervals of `fit_hawkes` cover the truth."""

import numpy as np

from offline import HawkesModel, fit_hawkes, simulate_hawkes
from tests.support import naive

SIZES = [np.random.default_rng(0).lognormal(0, 0.5, 500)] * 2
BASELINE, BRANCHING = np.array([0.3, 0.2]), np.array([[0.3, 0.2], [0.15, 0.4]])

# The truth, the length of the window, and the arguments of the fit.
CASES = {
    "shared decay": (HawkesModel(BASELINE, BRANCHING, 2.0), 2500, {}),
    "decay for each pair": (
        HawkesModel(BASELINE, BRANCHING, [[3, 1], [0.7, 2]]),
        8000,
        {"decay": "pair"},
    ),
    "two components": (
        HawkesModel(BASELINE, BRANCHING[:, :, None] * [0.5, 0.5], [10, 0.5]),
        8000,
        {"components": 2},
    ),
    "estimated mark power": (
        HawkesModel(BASELINE, BRANCHING, 2.0, marks=SIZES, mark_power=0.8),
        2500,
        {"mark_power": "estimate"},
    ),
    "bars": (HawkesModel(BASELINE / 8, BRANCHING, 0.3), 5000, {"bars": 1.0}),
}


def draws(truth, end, in_bars, runs):
    if not in_bars:
        yield from (simulate_hawkes(truth, end, seed=seed) for seed in range(runs))
        return
    closes = [(day, kind) for day in range(1, end + 1) for kind in (0, 1)]
    for marks in naive.bar_jumps(truth, closes, np.random.default_rng(0), paths=runs):
        yield [1.0 + np.flatnonzero(marks[kind::2]) for kind in (0, 1)], None


def coverage(case, runs):
    """For each parameter, the share of runs in which its interval held the truth."""
    truth, end, arguments = CASES[case]
    names = ["baseline", "branching", "component_branching", "decay"]
    names += ["mark_power"] * ("mark_power" in arguments)

    def flat(parameters):
        return np.concatenate([np.ravel(getattr(parameters, name)) for name in names])

    covered = []
    for times, marks in draws(truth, end, "bars" in arguments, runs):
        fit = fit_hawkes(times, end, marks, **arguments)
        error = np.abs(flat(fit.model) - flat(truth))
        covered.append(fit.converged & (error <= 1.96 * flat(fit.standard_errors)))
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    for name in CASES:
        shares = coverage(name, 1000)
        print(f"{name}: mean {shares.mean():.1%}, from {shares.min():.1%} to {shares.max():.1%}")
