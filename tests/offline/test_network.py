import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from offline import HawkesModel, causality_network, simulate_hawkes
from tests.studies import network as study

CHAIN = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]])


def chain_hits():
    hits = np.zeros((4000, 4))
    for t, draws in enumerate(np.random.default_rng(0).random(hits.shape)):
        hits[t] = draws < 0.04 + 0.5 * CHAIN @ hits[t - 1]
    return pd.DataFrame(hits, columns=list("abcd"))


def chain_events():
    model = HawkesModel([0.1, 0.05, 0.05, 0.1], 0.2 * np.eye(4) + 0.6 * CHAIN, 1.0)
    return dict(zip("abcd", simulate_hawkes(model, 5000, seed=0)[0], strict=True))


@pytest.mark.parametrize("on_hits", [True, False])
def test_a_lead_through_a_third_market_is_told_apart(on_hits):
    network = (
        causality_network(chain_hits())
        if on_hits
        else causality_network(events=chain_events(), end=5000)
    )
    table = network.table()
    found = table[table["verdict"] != "no evidence"].set_index(["source", "target"])["verdict"]
    assert found.to_dict() == {
        ("a", "b"): "leads",
        ("b", "c"): "leads",
        ("a", "c"): "may be indirect",
    }
    assert network.link("a", "c").explained_by == ("b",)
    np.testing.assert_allclose(
        table["q_value"], multipletests(table["p_value"], method="fdr_bh")[1]
    )
    assert table["p_value"].is_monotonic_increasing


def test_a_market_with_too_few_events_gets_no_p_value_and_costs_the_others_nothing():
    events = chain_events()
    fewer = causality_network(events=events, end=5000)
    network = causality_network(events=events | {"e": [5.0, 70.0]}, end=5000)
    rows = network.table().query("source == 'e' or target == 'e'")
    assert list(rows["verdict"]) == ["not enough data"] * 8
    assert rows[["p_value", "q_value", "statistic"]].isna().all(axis=None)
    assert network.link("d", "a").q_value == fewer.link("d", "a").q_value


def test_the_two_way_test_has_one_row_for_each_pair():
    network = causality_network(chain_hits().iloc[:1000, [0, 1, 3]], test="q2")
    assert len(network.links) == 3
    assert (network.link("b", "a").verdict, network.link("a", "d").verdict) == (
        "linked",
        "no evidence",
    )


@pytest.mark.slow
@pytest.mark.parametrize("test", [study.on_hits, study.on_events])
def test_few_arrows_are_false_and_most_links_are_found(test):
    false, found, *_ = np.mean(
        [study.score(test, seed, markets=10, count=10) for seed in range(3)], axis=0
    )
    assert false <= 0.15
    assert found >= 0.7


def test_bad_input_names_the_cause():
    with pytest.raises(ValueError, match="needs two markets"):
        causality_network({"a": [0, 1]})
    hits = chain_hits()
    with pytest.raises(ValueError, match="the same name"):
        causality_network(hits[["a", "b", "a"]])
    with pytest.raises(ValueError, match="all markets as Series"):
        causality_network({"a": hits["a"][1:], "b": hits["a"][:-1], "c": hits["c"][1:].to_numpy()})
    with pytest.raises(ValueError, match="events and their end"):
        causality_network(events=chain_events())
