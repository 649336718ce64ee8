"""How often each test rejects, where the truth is known.

Name parts to run only those: hits, events, long, hard, comparisons, diagnostics or caviar.
"""

import sys

import numpy as np
from scipy import stats

from offline import (
    HawkesModel,
    count_causality,
    dynamic_quantile_test,
    event_causality,
    fit_aci,
    fit_caviar,
    fit_hawkes,
    risk_causality,
    simulate_hawkes,
)
from offline.causality.comparisons.aci import AciModel, simulate_aci
from offline.causality.events import EventSettings, Party, compare_streams
from offline.causality.streams import read_streams
from tests.support import naive


def from_jumps(baseline, jumps, decay):
    decay = np.broadcast_to(decay, (2, 2))
    return HawkesModel(baseline, np.array(jumps) / decay, decay)


def equation_2_23(first_on_second):
    jumps = [[0.0086, 0.0017], [first_on_second, 0.0896]]
    return from_jumps([0.0277, 0.0512], jumps, [[0.0254, 0.0507], [0.0254, 0.1473]])


# The question is always whether the first type causes the second.
NULLS = {
    "independent Poisson": from_jumps([0.1, 0.1], np.zeros((2, 2)), 1),
    "independent Hawkes": from_jumps([0.05, 0.05], 0.06 * np.eye(2), 0.1),
    "reverse only": from_jumps([0.03, 0.05], [[0.03, 0.06], [0, 0.06]], 0.1),
    "equation 2.23, no link": equation_2_23(0),
}
LINKED = equation_2_23(0.0182)
EVENT_TESTS = {
    "Qs": EventSettings("qs", 10.0),
    "Q": EventSettings("q", 10.0),
    "Qs default window": EventSettings("qs"),
    "Qs kernel": EventSettings("qs", 10.0, intensity="kernel"),
    "Q kernel": EventSettings("q", 10.0, intensity="kernel"),
    "raw Qs Poisson": EventSettings("qs", 10.0, form="raw_poisson"),
    "raw Qs": EventSettings("qs", 10.0, form="raw"),
    "raw Q": EventSettings("q", 10.0, form="raw"),
}
ACI = AciModel([-2, -2.2], [[0.15, 0.1], [0, 0.2]], [[0.85, 0.05], [0, 0.9]])


def rates(one_run, runs, levels=(0.05,)):
    """For each p-value that a run names, the shares of runs at or under the levels."""
    found = [one_run(seed) for seed in range(runs)]
    return {
        name: [np.mean([run[name] <= level for run in found]) for level in levels]
        for name in found[0]
    }


def is_near(level, rate, runs):
    """Whether a test of the right size gives such a rate in 999 short studies of 1,000."""
    low, high = stats.binom.interval(0.999, runs, level)
    if low == 0:
        raise ValueError(f"in {runs} runs, a test that never rejects would pass for {level:.0%}")
    return low <= round(rate * runs) <= high


def hits_run(source, target, seed, tests=("q1", "q2", "regression")):
    results = {t: risk_causality(source, target, test=t, resamples=1999, seed=seed) for t in tests}
    found = {test: result.p_value for test, result in results.items()}
    return found | {"paper's q1": results["q1"].asymptotic_p_value}


def independent_hits(level, bars):
    def run(seed):
        source, target = np.random.default_rng([seed, 1]).random((2, bars)) < level
        return hits_run(source, target, seed)

    return run


def independent_dq(level, bars):
    def run(seed):
        test = dynamic_quantile_test(
            np.random.default_rng([seed, 1]).random(bars) < level, level, seed=seed
        )
        return {"DQ": test.p_value, "chi-square DQ": test.asymptotic_p_value}

    return run


def clustered_hits(seed, bars=2500):
    """The target's hits cluster, and the source only copies most of them in the same bar."""
    rng, target, memory = np.random.default_rng([seed, 1]), np.zeros(bars, bool), 0.0
    for t, draw in enumerate(rng.random(bars)):
        target[t] = draw < 0.03 + 0.4 * memory
        memory = 0.6 * memory + 0.4 * target[t]
    source = np.where(rng.random(bars) < 0.7, target, rng.random(bars) < 0.05)
    return hits_run(source, target, seed, ["q1"])


def events_run(model, end, tests):
    def run(seed):
        times = simulate_hawkes(model, end, seed=seed)[0]
        streams = read_streams(dict(zip("ab", times, strict=True)), {}, (0, end), None)
        parties = {kind: [Party(s, kind) for s in streams] for kind in ("parametric", "kernel")}
        return {
            name: fit_hawkes(times, end).non_causality(0, 1).p_value
            if name == "likelihood ratio"
            else compare_streams(*parties[EVENT_TESTS[name].intensity], EVENT_TESTS[name]).p_value
            for name in tests
        }

    return run


def seasonal(seed):
    """Reverse only, with a rush at each open and close of twenty days."""
    reverse, day = NULLS["reverse only"], 390
    rush = np.outer(reverse.baseline, [4, 1, 0.4, 1, 3])
    model = HawkesModel(rush, reverse.branching, reverse.decay, knots=[0, 40, 200, 350, day])
    times = simulate_hawkes(model, 20 * day, seed=seed)[0]
    allowed, ignored = (event_causality(*times, 20 * day, 10, period=p) for p in (day, None))
    return {"Qs with period": allowed.p_value, "Qs without": ignored.p_value}


def hurried(seed):
    """The same, but the rush speeds the whole process up."""
    clock = np.linspace(0, 20 * 390, 100_001)
    speed = np.interp(clock % 390, [0, 40, 200, 350, 390], [4, 1, 0.4, 1, 3])
    reading = np.cumsum(speed) * clock[1]
    times = simulate_hawkes(NULLS["reverse only"], reading[-1], seed=seed)[0]
    times = [np.interp(t, reading, clock) for t in times]
    return {"Qs with period": event_causality(*times, clock[-1], 10, period=390).p_value}


def dated(seed):
    """Reverse only, with each event known by its date alone."""
    times = [np.ceil(t) for t in simulate_hawkes(NULLS["reverse only"], 3000, seed=seed)[0]]
    streams = read_streams(dict(zip("ab", times, strict=True)), {}, (0, 3000), None)
    parties = [Party(stream, "parametric") for stream in streams]
    return {t: compare_streams(*parties, EventSettings(t, 5.0)).p_value for t in ("qs", "q")}


def marked(seed):
    """Reverse only, where large events excite more."""
    sizes, reverse = np.random.default_rng(0).lognormal(-0.5, 1, 1000), NULLS["reverse only"]
    model = HawkesModel(reverse.baseline, reverse.branching, reverse.decay, marks=[sizes] * 2)
    times, marks = simulate_hawkes(model, 3000, seed=seed)
    known = event_causality(*times, 3000, 10, source_marks=marks[0], target_marks=marks[1])
    return {"Qs with marks": known.p_value, "Qs without": event_causality(*times, 3000, 10).p_value}


def comparisons_run(model):
    def run(seed):
        is_aci = isinstance(model, AciModel)
        end = 9000 if is_aci else 1800
        times = (
            simulate_aci(model, end, seed=seed)
            if is_aci
            else simulate_hawkes(model, end, seed=seed)[0]
        )
        fit = fit_aci(times, end)
        found = {
            "ACI": (p_value := fit.feedback(0, 1).p_value),
            "ACI gave no p": float(p_value >= 0),
        }
        return found | {"VAR": count_causality(*times, end, 10).p_value}

    return run


def diagnostics_run(in_bars, runs):
    """A true model, fitted to the events that are then tested."""
    truth, end = HawkesModel([0.04, 0.03], [[0.4, 0.2], [0.1, 0.5]], 0.3), 3000
    closes = [(day, kind) for day in range(1, end + 1) for kind in (0, 1)]
    drawn = in_bars and naive.bar_jumps(truth, closes, np.random.default_rng(0), paths=runs)

    def run(seed):
        if in_bars:
            times = [1.0 + np.flatnonzero(drawn[seed, kind::2]) for kind in (0, 1)]
        else:
            times = simulate_hawkes(truth, end, seed=seed)[0]
        found = fit_hawkes(times, end, bars=1.0 if in_bars else None).diagnostics(seed)
        steps = found.three_steps
        parts = {
            "type": found.by_type["type 0"],
            "pooled": found.pooled,
            "superposed": steps.durations,
        }
        checks = {f"{part} {k}": v for part, of in parts.items() for k, v in vars(of).items()}
        return {k: v.p_value for k, v in (checks | vars(steps)).items() if hasattr(v, "p_value")}

    return run


def caviar_returns(seed, bars=2500):
    """Returns whose VaR follows CAViaR exactly, with these parameters times the normal quantile."""
    returns, deviation = np.random.default_rng(seed).normal(size=bars + 200), 1.0
    for t in range(returns.size):
        returns[t] *= deviation
        deviation = 0.05 + 0.85 * deviation + 0.06 * max(returns[t], 0) + 0.18 * max(-returns[t], 0)
    return returns[200:]


def caviar_run(level):
    def run(seed):
        fit, z = fit_caviar(caviar_returns(seed), level, seed=seed), stats.norm.isf(level)
        truth = {"constant": 0.05 * z, "persistence": 0.85, "rise": 0.06 * z, "fall": 0.18 * z}
        errors = {k: abs(fit.parameters[k] - v) / fit.standard_errors[k] for k, v in truth.items()}
        return {k: 2 * stats.norm.sf(error) for k, error in errors.items()} | {"DQ": fit.dq.p_value}

    return run


def cases():
    """Part, case, one run, and how many."""
    for level, bars in ((0.05, 1000), (0.01, 1000), (0.01, 2500)):
        yield "hits", f"{level:.0%} of {bars}", independent_hits(level, bars), 4000
        yield "hits", f"{level:.0%} of {bars}", independent_dq(level, bars), 1000
    yield "hits", "clustered", clustered_hits, 2000
    for name, model in (NULLS | {"equation 2.23": LINKED}).items():
        yield "events", name, events_run(model, 1800, [*EVENT_TESTS, "likelihood ratio"]), 2000
        yield "long", name, events_run(model, 9000, ["Qs", "Q"]), 1000
        yield "comparisons", name, comparisons_run(model), 200
    yield "comparisons", "ACI with no link", comparisons_run(ACI), 200
    for run in (seasonal, hurried, dated, marked):
        yield "hard", run.__name__, run, 1000
    for in_bars in (False, True):
        yield "diagnostics", "bars" if in_bars else "exact", diagnostics_run(in_bars, 1000), 1000
    for level in (0.05, 0.01):
        yield "caviar", f"{level:.0%}", caviar_run(level), 200


if __name__ == "__main__":
    print("Rejections at 5% and at 1%")
    for part, case, one_run, runs in cases():
        if part in sys.argv[1:] or not sys.argv[1:]:
            found = rates(one_run, runs, (0.05, 0.01))
            shown = ", ".join(f"{name} {a:.1%} {b:.1%}" for name, (a, b) in found.items())
            print(f"{part}, {case}, {runs} runs: {shown}", flush=True)
