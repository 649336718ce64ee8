"""Hong, Liu and Wang's tables 1 to 4: Q1 with the Daniell kernel at T = 1,000, by their p-value."""

import sys

import numpy as np
from arch import arch_model
from scipy import special, stats

from offline import risk_causality

LAGS, BARS, BURN_IN = (5, 10, 15, 20, 25, 30), 1000, 500

# For each VaR level: the percent rejected at 10% and at 5%, for each of LAGS.
PAPER = {
    "NULL": {
        0.10: [9.6, 6.7, 10.4, 6.5, 10.8, 6.5, 10.9, 6.1, 10.6, 5.8, 10.2, 5.6],
        0.05: [7.5, 6.4, 10.2, 6.9, 11.6, 7.7, 11.7, 7.2, 11.5, 6.9, 11.5, 7.3],
    },
    "ALTER1": {
        0.10: [80.2, 76.0, 74.9, 69.2, 70.5, 63.5, 66.8, 58.8, 63.1, 54.5, 60.0, 51.3],
        0.05: [56.9, 52.7, 54.5, 48.4, 51.7, 44.7, 48.2, 41.6, 46.1, 38.6, 45.0, 36.1],
    },
    "ALTER2": {
        0.10: [59.3, 53.5, 59.9, 52.9, 56.5, 49.0, 52.3, 44.4, 47.9, 41.7, 46.2, 40.0],
        0.05: [67.2, 62.2, 65.6, 59.4, 62.2, 56.3, 59.9, 52.8, 57.3, 50.3, 55.3, 48.2],
    },
    "ALTER3": {
        0.10: [67.0, 62.1, 60.7, 53.8, 54.8, 47.8, 50.8, 43.7, 48.0, 40.1, 44.9, 37.1],
        0.05: [31.5, 26.9, 28.7, 23.8, 27.1, 21.2, 25.4, 19.4, 24.5, 18.2, 23.3, 17.4],
    },
}
# Equation 6.1's mean, variance persistence and variance news, with the target first. The text and
# the notes under the tables disagree on the last two alternatives, so each reading is here.
OWN = 0.2 * np.eye(2)
PROCESSES = {
    "NULL": (0.5 * np.eye(2), [0.6, 0.6], OWN),
    "ALTER1": ([[0.5, 0.2], [0, 0.5]], [0.6, 0.6], OWN),
    "ALTER2 own news": (0.5 * np.eye(2), [0.5, 0.5], [[0.2, 0.7], [0, 0.2]]),
    "ALTER2 text": (0.5 * np.eye(2), [0.5, 0.5], [[0.2, 0.7], [0.2, 0]]),
    "ALTER2 note": (0.5 * np.eye(2), [0.5, 0.5], [[0, 0.2], [0, 0.2]]),
    "ALTER3 note": (0.3 * np.eye(2), [0.5, 0.5], OWN),
    "ALTER3 mirrored note": (0.3 * np.eye(2), [0.5, 0.5], OWN),
    "ALTER3 text": (np.diag([0.3, 0.5]), [0.5, 0.6], OWN),
}


def hansen(skew, freedom, rng):
    """Hansen's (1994) skewed t, with mean 0 and variance 1."""
    c = np.exp(special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2))
    a = 4 * skew * c / np.sqrt(np.pi * (freedom - 2)) * (freedom - 2) / (freedom - 1)
    size = np.abs(rng.standard_t(freedom)) * np.sqrt(1 - 2 / freedom)
    side = np.where(rng.random(skew.shape) < (1 - skew) / 2, skew - 1, 1 + skew)
    return (side * size - a) / np.sqrt(1 + 3 * skew**2 - a**2)


def simulate(name, runs):
    """[run, market, bar]"""
    mean, persistence, news = map(np.array, PROCESSES[name])
    rng, series = np.random.default_rng(list(name.encode())), []
    level, shock, standard = np.zeros((3, runs, 2))
    variance, shape = np.full((runs, 2), 0.5), np.full((runs, 2), -0.2)
    sign = 1 if "mirrored" in name else -1  # of the skewness; as printed it is -1
    for _ in range(BURN_IN + BARS + 1):
        variance = 0.1 + persistence * variance + shock**2 @ news.T
        driver = standard if name.endswith("note") else shock
        shape = -0.2 + driver @ np.array([[1, -5], [0, 1]]).T - np.outer(shape[:, 1], [0.9, 0])
        if name.startswith("ALTER3"):
            standard = hansen(sign * np.tanh(shape / 2), 4 + 4 * special.expit(-shape), rng)
        else:
            standard = rng.normal(size=(runs, 2))
        shock = np.sqrt(variance) * standard
        series.append(level := level @ mean.T + shock)
    return np.transpose(series[BURN_IN:], (1, 2, 0))


def standardised(returns):
    """By equation 6.2: an AR(1) with GARCH(1,1) and normal shocks, by quasi-likelihood."""
    model = arch_model(returns / returns.std(), mean="AR", lags=1, rescale=False)
    model.constant = False
    return model.fit(disp="off", show_warning=False).std_resid[1:]


def rejections(name, runs, lags=LAGS):
    """For each VaR level, laid out as in PAPER."""
    shocks = [[standardised(returns) for returns in run] for run in simulate(name, runs)]
    found = {}
    for level in (0.10, 0.05):
        hits = np.array(shocks) < stats.norm.ppf(level)
        p_values = np.array(
            [
                [risk_causality(b, a, m, resamples=1).asymptotic_p_value for m in lags]
                for a, b in hits
            ]
        )
        found[level] = 100 * (p_values[..., None] <= [0.10, 0.05]).mean(axis=0).ravel()
    return found


def standard_error(percent, runs):
    """Of the difference from the paper, taking it to have made 1,000 runs."""
    return np.sqrt(np.multiply(percent, np.subtract(100, percent)) * (1 / 1000 + 1 / runs))


if __name__ == "__main__":
    for name in sys.argv[1:] or PROCESSES:
        for level, ours in rejections(name, 1000).items():
            theirs = PAPER[name.split()[0]][level]
            worst = np.abs((ours - theirs) / standard_error(theirs, 1000)).max()
            print(f"{name}, {level:.0%} VaR: {ours.round(1).tolist()}")
            print(f"  the paper: {theirs}; at most {worst:.1f} standard errors away", flush=True)
