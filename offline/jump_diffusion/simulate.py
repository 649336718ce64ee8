"""Returns drawn from the Hawkes jump-diffusion."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, kernel
from core.errors import InputError
from core.stats.correlation import correlation_root
from offline.hawkes.simulate import simulate_hawkes
from offline.jump_diffusion.model import JumpDiffusion

_MOST_RETURNS = 200_000_000
_MEMORIES = 10  # of the slowest rate, which are drawn first and thrown away
_LONGEST_RUN_IN = 1_000_000  # bars
_HESTON_STEPS, _BARS_AT_ONCE = 16, 20_000


class Simulated(NamedTuple):
    """Both are [bar, market]."""

    returns: Floats
    jumps: Ints


def simulate_jump_diffusion(
    model: JumpDiffusion, bars: int, *, step: float = 1.0, seed: int
) -> Simulated:
    """Draw log returns over `bars` intervals of length `step`, from the stationary law.

    Jumps and a constant volatility are exact. Heston's variance takes 16 Euler steps a bar.
    """
    markets = model.drift.size
    if not 0 < step < np.inf or not 0 < bars * markets <= _MOST_RETURNS:
        raise InputError(f"step must be positive, and bars from 1 to {_MOST_RETURNS // markets:,}")
    rates = np.linalg.eigvals(np.diag(model.decay) - model.excitation).real
    slowest = np.r_[rates, np.asarray(model.heston.reversion if model.heston else [])].min()
    total = bars + int(min(_MEMORIES / (slowest * step) + 1, _LONGEST_RUN_IN))

    rng = np.random.default_rng(seed)
    times, _ = simulate_hawkes(model.arrivals, total * step, seed=int(rng.integers(2**63)))
    returns, jumps = model.drift * step + _diffusion(model, total, step, rng), []
    for m, own in enumerate(times):
        bar = np.minimum(own // step, total - 1).astype(np.int64)
        is_fall = rng.random(own.size) < model.fall_probability[m]
        means = np.where(is_fall, -model.mean_fall[m], model.mean_rise[m])
        returns[:, m] += np.bincount(bar, means * rng.exponential(size=own.size), total)
        jumps.append(np.bincount(bar, minlength=total))
    return Simulated(returns[-bars:], np.column_stack(jumps)[-bars:])


def _diffusion(model: JumpDiffusion, bars: int, step: float, rng: np.random.Generator) -> Floats:
    root, markets = correlation_root(model.correlation), model.drift.size
    if (heston := model.heston) is None:
        return np.asarray(rng.normal(size=(bars, markets)) @ root.T * model.volatility * step**0.5)
    variance, parts = model.volatility**2, []
    rules = np.array([variance, heston.reversion, heston.variance_volatility, heston.leverage])
    for first in range(0, bars, _BARS_AT_ONCE):
        shocks = rng.normal(size=(2, min(_BARS_AT_ONCE, bars - first), _HESTON_STEPS, markets))
        parts.append(_heston(rules, variance, shocks[0] @ root.T, shocks[1], step / _HESTON_STEPS))
    return np.concatenate(parts)


@kernel
def _heston(rules: Floats, variance: Floats, shocks: Floats, others: Floats, step: float) -> Floats:
    """Full truncation: a variance that dips under zero counts as zero until it is back."""
    bars, steps, markets = shocks.shape
    returns = np.zeros((bars, markets))
    for m in range(markets):
        mean, reversion, volatility, leverage = rules[:, m]
        for bar in range(bars):
            for n in range(steps):
                now = max(variance[m], 0.0)
                shock = leverage * shocks[bar, n, m] + np.sqrt(1 - leverage**2) * others[bar, n, m]
                returns[bar, m] += np.sqrt(now * step) * shocks[bar, n, m]
                variance[m] += reversion * (mean - now) * step
                variance[m] += volatility * np.sqrt(now * step) * shock
    return returns
