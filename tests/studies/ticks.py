"""IBM and AIG: the activity model fitted to four days, and scored on the fifth."""

import numpy as np

from core.config.method import Method
from core.storage.model_store import Published
from core.times import parse_utc
from offline.calibration.calibrate import calibrate
from offline.calibration.markets.activity_sample import activity_sample
from offline.diagnostics.checks import check_residuals
from offline.hawkes.fit import fit_sample
from offline.hawkes.likelihood import design_of, log_likelihood
from offline.hawkes.rescale import rescale
from offline.hawkes.search.selection import Form
from offline.replay.files import gauge_table, replay
from tests.support.data import DATA
from tests.support.files import load_history

FIFTH = parse_utc("2013-10-11")


def on_the_fifth_day(model, five_days, four_days, i):
    values = []
    for sample in (five_days, four_days):
        design, weights = design_of(model, sample, i)
        values.append(log_likelihood(design.target, design.terms, weights))
    return values[0] - values[1]


def seasonal_poisson(norm, target):
    """The time-of-day norm as a Poisson rate. It has finer knots than the model's baseline."""
    hours = np.array(norm.offsets) / 3.6e12
    since_open = target.times[target.times >= target.opens[-1]] - target.opens[-1]
    mean_rate = np.interp(np.linspace(0, 6.5, 200_001), hours, norm.values).mean()
    return np.log(np.interp(since_open, hours, norm.values)).sum() - 6.5 * mean_rate


if __name__ == "__main__":
    history = load_history(sorted((DATA / "ticks").iterdir()), {})
    result = calibrate(history, Method(), until=FIFTH - 1)
    for market in result.model.markets:
        fitted = result.activities[market.name]
        five = activity_sample(
            market.config, market.ticks, history.of(market.name), Method()
        ).sample
        single = fit_sample(fitted.sample, Form("pair", 1, 0.0, "bic"), None).model
        print(market.name, *(c for c in fitted.fit.compared if c.chosen), fitted.fit.model)
        for i, kind in enumerate(fitted.model.types):
            ours, one = (
                on_the_fifth_day(m, five, fitted.sample, i) for m in (fitted.fit.model, single)
            )
            poisson = seasonal_poisson(fitted.model.norms[i], five.targets[i])
            rescaled = rescale(fitted.fit.model, five, i, np.random.default_rng(0)).at_events
            residuals = np.diff(rescaled)[fitted.fit.events[i] - 1 :]
            print(
                f"  {kind}: {residuals.size} events; gain {ours - poisson:.0f} over Poisson,",
                end=" ",
            )
            print(f"{ours - one:.0f} over one component\n  {check_residuals(residuals)}")

    engine, output = replay(Published(1, result.model, result.recent, ""), history, [], FIFTH)
    for name, rows in gauge_table(engine, output).groupby("market"):
        realised = np.sqrt((rows["return"] ** 2).mean() * 390 * 252)
        spot = np.sqrt((rows["spot_volatility"] ** 2).mean())
        print(f"{name}: {rows['jump'].sum()} jumps; volatility {realised:.1%}, spot {spot:.1%}")
    print([(a.time, a.name, a.market) for a in output.alerts if a.status == "firing"])
    ibm = result.model.markets[1].ticks
    print(f"IBM: threshold {ibm.quote_threshold:.4f}, typical move {ibm.activity.typical_move:.4f}")
