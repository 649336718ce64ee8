"""Hawkes fits and simulation, beside tick, intensify and hawkes-rs."""

import os
import subprocess
from statistics import median

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from offline import HawkesModel, fit_hawkes, simulate_hawkes
from tests.benchmarks.measure import REPEATS, peer, report, timed

SAME_OPTIMUM = 0.5  # in log-likelihood: for one parameter, a standard error
FITS = [(2, 100_000, "shared", 4), (10, 200_000, "shared", 8), (50, 500_000, "shared", 10)]
FITS += [(2, 100_000, "pair", 4)]
RIVALS = {"shared": ("tick", "intensify", "hawkes_rs"), "pair": ("intensify",)}


def sample(types, events, path):
    """Each type has itself and two others as sources. No row sums to 1, which intensify forbids."""
    rng, branching = np.random.default_rng(types), np.zeros((types, types))
    for i, row in enumerate(branching):
        sources = [i, *rng.permutation(np.delete(np.arange(types), i))[:2]]
        row[sources] = rng.dirichlet(np.full(len(sources), 4)) * rng.uniform(0.85, 1.15)
    branching *= 0.7 / np.abs(np.linalg.eigvals(branching)).max()
    model = HawkesModel(rng.uniform(0.2, 0.4, types), branching, 2.5)
    end = events / model.mean_intensity.sum()
    times = simulate_hawkes(model, end, seed=1)[0]
    np.savez(path, *times, end=end, baseline=model.baseline, branching=branching, decay=2.5)
    return model, times, end


@numba.njit
def _excited(targets, sources, decay):
    found, trace, last, n = np.empty(targets.size), 0.0, 0.0, 0
    for k, t in enumerate(targets):
        while n < sources.size and sources[n] < t:
            trace, last, n = trace * np.exp(-decay * (sources[n] - last)) + 1, sources[n], n + 1
        found[k] = decay * trace * np.exp(-decay * (t - last))
    return found


def reference_likelihood(times, end, baseline, branching, decay):
    """Scores every fit, ours too, with none of the product's code."""
    branching = np.array(branching)
    decay, total = np.broadcast_to(decay, branching.shape), 0.0
    for i, own in enumerate(times):
        intensity = np.full(own.size, baseline[i])
        for j in np.flatnonzero(branching[i]):
            intensity += branching[i, j] * _excited(own, times[j], decay[i, j])
            total += branching[i, j] * np.expm1(-decay[i, j] * (end - times[j])).sum()
        total += np.log(intensity).sum() - baseline[i] * end
    return total


def rival(work, path, threads, patience=None):
    limits = dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), str(threads)
    )
    found = peer("libraries.py", work, path, REPEATS, env=os.environ | limits, timeout=patience)
    return median(found["seconds"]), found["result"]


def fit(folder, case, threads):
    (types, events, decay, target), path = case, folder / "events.npz"
    _, times, end = sample(types, events, path)
    turns = []

    def our_turn():  # before, between and after the peers, since the machine's speed drifts
        with threadpool_limits(1):  # of BLAS, whose products are too small to share
            seconds, found = timed(lambda: fit_hawkes(times, end, decay=decay, threads=threads))
        turns.append(seconds)
        return found.model

    fit_hawkes([t[: t.size // 4] for t in times], end / 3, decay=decay)
    model, best = our_turn(), (np.inf, "none reached the optimum")
    ours = reference_likelihood(times, end, model.baseline, model.branching, model.decay[..., 0])
    for name in RIVALS[decay]:
        try:  # one that is plainly slower than the best so far need not finish
            took, result = rival(
                f"{name}_{decay}",
                path,
                threads,
                None if np.isinf(best[0]) else 30 + 1.2 * best[0],
            )
        except subprocess.TimeoutExpired:
            print(f"    {name}: stopped, being slower")
            continue
        finally:
            our_turn()
        short = ours - reference_likelihood(times, end, *result)
        print(f"    {name}: {took:.3g} s, log-likelihood {-short:+.2g} against ours")
        assert short > -1e-4, "a peer found a better fit"
        if short < SAME_OPTIMUM:
            best = min(best, (took, name))
    seconds = median(turns)
    what = f"Fit, {decay} decay, {types} types, {events:,} events, threads: {threads}"
    report(what, f"{seconds:.3g} s", f"{best[1]}, {best[0]:.3g} s", best[0] / seconds, target)


def fits(folder):
    for case in FITS:
        fit(folder, case, 1)


def threaded_fits(folder):
    for case in FITS:
        fit(folder, case, os.cpu_count())


def simulation(folder):
    for types, target in ((2, 1), (10, 1), (50, 10)):
        model, _, end = sample(types, 500_000, path := folder / "events.npz")
        seconds, (times, _) = timed(lambda: simulate_hawkes(model, end, seed=1))  # noqa: B023
        ours, rates = sum(map(len, times)) / seconds, []
        for name in ("tick", "hawkes_rs"):
            took, (count,) = rival(f"{name}_simulation", path, 1)
            rates.append((count / took, name))
        best, name = max(rates)
        what = f"Simulation, {types} types, million events a second"
        report(what, f"{ours / 1e6:.3g}", f"{name}, {best / 1e6:.3g}", ours / best, target)
