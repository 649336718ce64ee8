"""The parts of the report that the candidate's jump model gives."""

from functools import partial

import numpy as np

from core.engine.output import Output
from core.model import Model
from core.times import rfc3339
from offline.calibration.calibrate import Calibration
from offline.hawkes.spectrum import bartlett_spectrum
from offline.report.schema import (
    DriftPoint,
    FitSection,
    ParameterRow,
    Report,
    SpectrumSection,
    StressLine,
    StressSection,
)
from offline.report.sections.markets import residual_section
from offline.report.sections.parameters import Parameter, link_name, parameters

_STRESS_POINTS, _STRESS_MARKETS = 700, 6
_DRIFT_RUNS, _DRIFT_PARAMETERS = 90, 60
_MOST_SPECTRA = 100  # types; the work grows with their cube


def fit_section(fitted: Calibration, recent: Output, current: Model | None) -> FitSection:
    model, fit, found = fitted.model, fitted.fit, fitted.fit.diagnostics()
    residuals = found.by_type | ({"All together": found.pooled} if len(fit.names) > 1 else {})
    return {
        "history_start": model.history_start,
        "history_end": model.history_end,
        "log_likelihood": fit.log_likelihood,
        "notes": [*fit.warnings, *fitted.notes],
        "types": list(fit.names),
        "has_co_jumps": bool(model.co_jumps),
        "branching_ratio": model.continuous_hawkes.spectral_radius,
        "follows_volatility": bool(model.hawkes.volatility_share.any()),
        "offspring": model.continuous_hawkes.mean_offspring.round(4).tolist(),
        "parameters": _parameters(fitted, current),
        "stress": _stress(model, recent),
        "residuals": [residual_section(name, checks) for name, checks in residuals.items()],
        "spectrum": _spectrum(model) if len(fit.names) <= _MOST_SPECTRA else None,
    }


def drift_section(report: Report, current: Model | None, before: Report | None) -> list[DriftPoint]:
    """The main parameters of each model so far: the last report's points, and tonight's."""
    runs = {run["date"]: run for run in (before.drift if before else []) if run["model"]}
    if current and report.current_model not in [run["model"] for run in runs.values()]:
        date = current.history_end[:10]
        rows = [_row(parameter) for parameter in parameters(current)]
        runs[date] = _drift_point(date, rows, report.current_model)
    if fit := report.fit:
        runs[report.date] = _drift_point(report.date, fit["parameters"], report.model)
        for run in runs.values():  # the model before has no row for a link that it lacked
            if run["model"] == report.current_model:
                lacked = [row["name"] for row in fit["parameters"] if row["previous"] == 0]
                run["values"] |= {
                    n: [0, None, None] for n in lacked if n in runs[report.date]["values"]
                }
    return [runs[date] for date in sorted(runs) if date <= report.date][-_DRIFT_RUNS:]


def _parameters(fitted: Calibration, current: Model | None) -> list[ParameterRow]:
    """A link is listed if either model has it."""
    model = fitted.model
    previous = {p.name: p.estimate for p in parameters(current)} if current else {}
    links = set()
    if current:
        old, new = ([kind.name for kind in m.jump_types] for m in (current, model))
        links = {(old[j], old[i]) for i, j in np.argwhere(current.hawkes.branching)}
        gained = [(new[j], new[i]) for i, j in np.argwhere(model.hawkes.branching)]
        previous = {link_name(*pair): 0.0 for pair in gained if set(pair) <= set(old)} | previous
    rows = parameters(model, fitted.fit.standard_errors, links)
    return [_row(p, previous.get(p.name)) for p in rows]


def _row(parameter: Parameter, previous: float | None = None) -> ParameterRow:
    return {
        "name": parameter.name,
        "group": parameter.group,
        "estimate": parameter.estimate,
        "low": parameter.low,
        "high": parameter.high,
        "previous": previous,
    }


def _stress(model: Model, recent: Output) -> StressSection:
    """The stress history, thinned for drawing. Each point is the peak of its stretch of time."""
    starts = np.unique(np.linspace(0, recent.moments.size - 1, _STRESS_POINTS).astype(int))
    stress = np.fmax.reduceat(recent.stress, starts).round(3)
    peaks = np.nan_to_num(stress[-_STRESS_POINTS // 5 :, :-1]).max(axis=0)
    names = [*model.names, "All markets"]
    limits = [*(market.stress.fire for market in model.markets), model.system_stress.fire]

    def line(m: int) -> StressLine:
        return {"name": names[m], "stress": stress[:, m].tolist(), "fires_above": limits[m]}

    latest = zip(names, recent.stress[-1], limits, strict=True)
    return {
        "time": [rfc3339(ts) for ts in recent.moments[np.r_[starts[1:], 0] - 1]],
        "is_intraday": any(market.config.is_intraday for market in model.markets),
        "system": line(-1),
        "markets": [line(m) for m in sorted(np.argsort(-peaks, kind="stable")[:_STRESS_MARKETS])],
        "high_at_end": {name: value for name, value, limit in latest if value > limit},
    }


def _spectrum(model: Model) -> SpectrumSection:
    """Power relative to that of independent jumps, which is its limit at high frequencies."""
    spectrum = partial(bartlett_spectrum, model.continuous_hawkes, model.groups)
    frequencies = spectrum(None).frequencies
    if shortest := min(market.bar_span for market in model.markets):
        highest = np.pi / shortest  # bars can show no period under two of them
        frequencies = np.r_[0, np.geomspace(min(frequencies[1], highest / 100), highest, 60)]
    power = spectrum(frequencies).power / np.maximum(spectrum([1e12]).power, 1e-300)
    return {
        "frequencies": frequencies.tolist(),
        "power": dict(zip(model.names, power.T.round(4).tolist(), strict=True)),
    }


def _drift_point(date: str, rows: list[ParameterRow], model: int | None) -> DriftPoint:
    links = sorted((p for p in rows if p["group"] == "link"), key=lambda p: -p["estimate"])
    leading = [p for p in rows if p["group"] == "system"] + links[: _DRIFT_PARAMETERS // 2]
    leading += [p for p in rows if p["group"] == "baseline"]
    values = {p["name"]: [p["estimate"], p["low"], p["high"]] for p in leading[:_DRIFT_PARAMETERS]}
    return {"date": date, "model": model, "values": values}
