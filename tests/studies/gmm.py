"""The GMM fit at the parameters of section 4: bias, spread, coverage, and tests' error rates."""

import sys

import numpy as np
import pandas as pd

from offline import fit_jump_diffusion, simulate_jump_diffusion
from tests.support.sahalia import BARS, DAY, ONE, POISSON, TWO

LEVEL = 0.05


def fitted(truth, bars, seed, **options):
    returns = simulate_jump_diffusion(truth, bars, step=DAY, seed=seed).returns
    return fit_jump_diffusion(returns, step=DAY, **options)


def named(parts, baseline):
    found = {"alpha": parts.decay[0], "baseline": baseline[0]}
    found |= {f"beta{i + 1}{j + 1}": beta for (i, j), beta in np.ndenumerate(parts.excitation)}
    for name in ("mean_fall", "volatility"):
        found |= {f"{name}{m + 1}": value for m, value in enumerate(getattr(parts, name))}
    return found | ({"correlation": parts.correlation[0, 1]} if len(baseline) > 1 else {})


def accuracy(truth, bars, runs, **options):
    """Medians and quartiles, since a few runs see hardly a cluster and stray without limit."""
    fits = [fitted(truth, bars, seed, **options) for seed in range(runs)]
    true = pd.Series(named(truth, truth.arrivals.baseline))
    misses = pd.DataFrame([named(fit.model, fit.model.arrivals.baseline) for fit in fits]) - true
    errors = pd.DataFrame([named(f.standard_errors, f.standard_errors.baseline) for f in fits])
    table = {
        "truth": true,
        "bias": misses.median(),
        "spread": misses.quantile(0.75) - misses.quantile(0.25),
        "typical miss": misses.abs().median(),
        "coverage": (misses.abs() <= 1.96 * errors).mean().where(errors.notna().any()),
    }
    return pd.DataFrame(table), fits


def estimates():
    """As in section 4 the drift is given, and for two markets also the sizes. Then all is free."""
    designs = [
        ("one market", ONE, {"drift": ONE.drift}),
        ("two markets", TWO, {"drift": TWO.drift, "mean_fall": TWO.mean_fall}),
        ("two markets, all free", TWO, {}),
    ]
    for title, truth, given in designs:
        for weights in ("diagonal", "full"):
            for times, runs in ((1, 200), (10, 60), (100, 12)):
                table, fits = accuracy(truth, times * BARS, runs, weights=weights, **given)
                warned = np.mean([any("weakly" in w for w in fit.warnings) for fit in fits])
                rejected = np.mean([fit.j_test.p_value < LEVEL for fit in fits])
                print(f"\n{title}, {weights} weights, {times * BARS} bars, {runs} runs:", end=" ")
                print(f"weak identification reported in {warned:.0%}, J rejects in {rejected:.0%}")
                print(table.to_string(float_format="{:.3g}".format), flush=True)


def rejections(truth, bars, runs, resamples, **options):
    rows = []
    for seed in range(runs):
        fit = fitted(truth, bars, 1000 + seed, **options)
        for null in fit.nulls:
            test = fit.wald_test(null, resamples=resamples, seed=seed)
            rows.append((null, test.asymptotic_p_value <= LEVEL, test.p_value <= LEVEL))
    return pd.DataFrame(rows, columns=["null", "chi-square", "bootstrap"]).groupby("null").mean()


def wald():
    for weights in ("diagonal", "full"):
        table = rejections(POISSON, BARS, 300, 0, weights=weights)
        print(f"\nPoisson jumps, {weights} weights\n{table['chi-square']}", flush=True)
    # With 19 resamples a test at 5% is as exact as with more, and only less powerful.
    print(f"\nPoisson jumps\n{rejections(POISSON, BARS, 100, 19)}", flush=True)
    print(f"\nSection 4's excitation\n{rejections(TWO, BARS, 30, 19)}")


if __name__ == "__main__":
    for part in (estimates, wald):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
