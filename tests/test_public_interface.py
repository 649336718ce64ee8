"""What has been released stays. Lines may be added to `tests/fixtures/interface/`, and never go."""

from tests.support import interface


def lost(kind, found):
    released = interface.released(kind)
    assert released
    return sorted(set(released) - set(found))


def test_the_commands_keep_their_arguments_options_and_choices():
    assert lost("commands", interface.commands()) == []


def test_the_config_keeps_its_keys_and_their_choices():
    assert lost("config", interface.config_keys()) == []


def test_each_role_keeps_its_routes_and_its_metrics_with_their_types_and_labels(kafka, topic):
    served = interface.served(kafka, topic)
    assert lost("routes", served["routes"]) + lost("metrics", served["metrics"]) == []
