"""What docs/python-api.md promises. Names may be added to these lists, and never taken away."""

import inspect
import re

import pytest

import offline
from tests.support.data import ROOT

PAGE = (ROOT / "docs" / "python-api.md").read_text()

# Those before the star may be given by position.
ARGUMENTS = {
    "HawkesModel": "baseline branching decay * marks mark_power knots spillover spillover_decay "
    "volatility_share",
    "Heston": "reversion variance_volatility leverage",
    "JumpDiffusion": "arrivals * volatility mean_fall drift correlation mean_rise "
    "fall_probability heston",
    "causality_network": "hits * events test lags kernel end start window period false_discovery "
    "seed",
    "connectedness": "series lags horizon",
    "count_causality": "source target end width * lags start",
    "dynamic_quantile_test": "hits level var * seed",
    "event_causality": "source target end window * start test smoothing intensity period "
    "source_marks target_marks form intensity_bandwidth",
    "fit_aci": "times end * start names",
    "fit_caviar": "returns level * seed",
    "fit_hawkes": "times end marks decay * start components mark_power bars knots opens "
    "spillover co_jumps names threads",
    "fit_jump_diffusion": "returns * step lags cutoff weights weight_lags decay baseline side "
    "links drift mean_fall delay starts names",
    "jump_diffusion_moments": "model step lags * exact",
    "risk_causality": "source target lags * test kernel resamples seed",
    "simulate_hawkes": "model end * seed",
    "simulate_jump_diffusion": "model bars * step seed",
}

_TEST = "statistic p_value effect source_events target_events shortage"
# Of what the page's examples make.
ATTRIBUTES = {
    "truth": "baseline knots baseline_at_knots spillover spillover_decay component_branching decay "
    "branching marks mark_power volatility_share mean_offspring spectral_radius mean_intensity",
    "fit": "model log_likelihood aic bic parameters events names co_jumps converged stationary "
    "warnings summary compared standard_errors",
    "fit.compared[0]": "components spillover mark_power log_likelihood aic bic converged chosen",
    "fit.standard_errors": "baseline baseline_at_knots branching component_branching decay "
    "spillover spillover_decay mark_power",
    "fit.non_causality(0, 1)": f"{_TEST} restrictions asymptotic_p_value",
    "fit.spectrum()": "frequencies density power relative_power instantaneous_power",
    "(checks := fit.diagnostics())": "by_type pooled three_steps summary",
    "checks.pooled": "residuals mean variance qq ljung_box ljung_box_squares portmanteau "
    "excess_dispersion kolmogorov_smirnov",
    "checks.pooled.ljung_box": "statistic p_value",
    "checks.three_steps": "durations uniform_marks independent_marks marks_and_durations",
    "market": "arrivals volatility mean_fall drift correlation mean_rise fall_probability heston "
    "decay excitation",
    "simulate_jump_diffusion(market, 9, seed=0)": "returns jumps",
    "moments": "mean covariance third fourth autocovariance",
    "gmm": "model standard_errors converged warnings names bars step j_test table summary nulls",
    "gmm.standard_errors": "baseline branching volatility mean_fall drift correlation mean_rise "
    "fall_probability decay excitation",
    "gmm.j_test": "statistic degrees_of_freedom p_value",
    "gmm.table()[0]": "name estimate standard_error",
    "gmm.wald_test(gmm.nulls[0], resamples=0)": "statistic degrees_of_freedom p_value "
    "asymptotic_p_value",
    "risk_causality(*hits.values())": f"{_TEST} asymptotic_p_value same_bar_correlation "
    "correlations bars",
    "(lead := event_causality(*early, 500))": f"{_TEST} window smoothing profile",
    "lead.cross_covariance()": "lags values standard_errors",
    "network": "test false_discovery table links link",
    "network.links[0]": "source target result q_value direct_q_value verdict explained_by",
    "shares": "names shares from_others to_others net total",
    "count_causality(*early, 500, 1.0)": f"{_TEST} coefficients same_bin_correlation bins",
    "(aci := fit_aci(early, 500))": "model standard_errors log_likelihood converged summary "
    "diagnostics feedback",
    "aci.model": "constant shock persistence",
    "caviar": "parameters standard_errors var hits dq",
    "caviar.dq": "statistic degrees_of_freedom p_value asymptotic_p_value",
}


def undescribed(names):
    quoted = " ".join(re.findall(r"`([^`\n]+)`", re.sub(r"(?s)```.*?```", "", PAGE)))
    return set(names) - set(re.findall(r"\w+", quoted))


def test_the_public_names_are_those_promised():
    assert sorted(offline.__all__) == sorted(ARGUMENTS)
    assert not undescribed(offline.__all__)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_keep_their_names_and_places(name):
    found = inspect.signature(getattr(offline, name)).parameters
    placed, _, named = (part.split() for part in ARGUMENTS[name].partition("*"))
    by_place = [p.name for p in found.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert by_place[: len(placed)] == placed
    assert set(named) <= set(found)
    assert not undescribed(found)


def test_the_examples_run_and_their_results_have_what_is_promised():
    made = {}
    for example in re.findall(r"(?s)```python\n(.*?)```", PAGE):
        exec(example, made)
    exec("from offline import *; early = [t[t < 500] for t in times]", made)
    for expression, names in ATTRIBUTES.items():
        result = eval(expression, made)
        assert [name for name in names.split() if not hasattr(result, name)] == [], expression
        assert not undescribed(names.split())
