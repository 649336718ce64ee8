"""Arrays and totals as Prometheus metrics, for prometheus-client or for our own fast writer.

500 symbols make some 30,000 samples. The library builds an object for each, which takes twenty
times as long as joining columns of text. So we write the families that have a sample for each
market, and a test holds that text equal to the library's.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product, repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np
import prometheus_client
from numpy.typing import NDArray

from core.alerts import Alert
from core.arrays import Floats, Ints
from core.engine.gauges import Gauge, State, label_combinations
from core.storage.nightly_status import ALL_PAIRS_UP_TO, MOST_SOURCES
from monitor.ingest.counters import Counters

_PREFIX = "aftershock_"
_MARKET_LABELS = frozenset({"market", "markets", "target"})
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})


class Samples(NamedTuple):
    name: str
    values: Floats
    labels: Mapping[str, tuple[Sequence[str], Ints]]  # each one's values, and which a sample has


class Metric(NamedTuple):
    name: str
    meaning: str
    kind: str
    samples: Sequence[Samples]

    @property
    def is_by_market(self) -> bool:
        return any(not _MARKET_LABELS.isdisjoint(samples.labels) for samples in self.samples)

    def family(self) -> prometheus_client.Metric:
        """This metric as prometheus-client's own object."""
        family = prometheus_client.Metric(self._family_name, self.meaning, self.kind)
        for name, values, labels in self.samples:
            for n, value in enumerate(values.astype(float).tolist()):
                named = {key: axis[at[n]] for key, (axis, at) in labels.items()}
                family.add_sample(_PREFIX + name, named, value)
        return family

    def text(self, is_openmetrics: bool = False) -> str:
        """The two formats differ only in whether a counter's header has `_total`."""
        name = self._family_name if is_openmetrics else _PREFIX + self.name
        about = f"# HELP {name} {self.meaning}\n# TYPE {name} {self.kind}\n"
        return about + "".join(map(_lines, self.samples))

    @property
    def _family_name(self) -> str:
        return _PREFIX + (self.name.removesuffix("_total") if self.kind == "counter" else self.name)


def table_metrics(
    gauges: Iterable[Gauge[State]], state: State, labels: Mapping[str, Sequence[str]]
) -> Iterator[Metric]:
    """The metrics of a table in `core.engine.gauges`."""
    for entry in gauges:
        values = np.asarray(entry.read(state), float)
        if entry.axes == ("target", "source"):
            values = strongest_sources(values)
        in_name = [axis for axis in entry.axes if f"{{{axis}}}" in entry.name]
        others = {axis: labels[axis] for axis in entry.axes if axis not in in_name}
        values = np.moveaxis(values, [*map(entry.axes.index, in_name)], range(len(in_name)))
        for at, named in label_combinations(in_name, labels):
            name, meaning = entry.name.format(**named), entry.help.format(**named)
            yield gauge(name, meaning, np.asarray(values[at]), **others)


def strongest_sources(values: Floats) -> Floats:
    """`values` is [target, source]. With many markets, keep only each target's highest few."""
    if values.shape[0] <= ALL_PAIRS_UP_TO:
        return values
    left, kept = np.where(values > 0, values, 0), np.full(values.shape, np.nan)
    for _ in range(MOST_SOURCES):
        at = (np.arange(len(left)), left.argmax(axis=1))
        kept[at], left[at] = np.where(left[at] > 0, left[at], kept[at]), 0
    return kept


def gauge(name: str, meaning: str, values: Floats, /, **labels: Sequence[str]) -> Metric:
    """One label for each axis of `values`, in order. A NaN is left out."""
    return Metric(name, meaning, "gauge", [grid(name, values, labels)])


def listed_gauge(
    name: str, meaning: str, keys: Sequence[str], values: Mapping[Any, float]
) -> Metric:
    """A gauge with the labels `keys`. `values` maps each tuple of label values to a number."""
    rows = np.arange(len(values))
    labels = {key: ([row[n] for row in values], rows) for n, key in enumerate(keys)}
    return Metric(name, meaning, "gauge", [Samples(name, np.array([*values.values()]), labels)])


def counter(counters: Counters, name: str, meaning: str, /, **labels: Sequence[str]) -> Metric:
    """Every series starts at zero, so that `increase` sees the first count."""
    counts = map(counters.counts[name].get, product(*labels.values()), repeat(0))
    values = np.fromiter(counts, float).reshape([len(axis) for axis in labels.values()])
    return Metric(f"{name}_total", meaning, "counter", [grid(f"{name}_total", values, labels)])


def active_alerts(markets: Mapping[str, Sequence[str]], alerts: Iterable[Alert]) -> Metric:
    """`markets` are those that each alert can be about, and `alerts` those that are firing."""
    firing = {(alert.name, alert.market) for alert in alerts}
    samples = [
        grid(
            "alert_active",
            np.array([[(name, market) in firing for market in named]], float),
            {"name": [name], "market": named},
        )
        for name, named in markets.items()
    ]
    return Metric("alert_active", "1 while firing", "gauge", samples)


def grid(name: str, values: Floats, labels: dict[str, Sequence[str]]) -> Samples:
    known = np.flatnonzero(~np.isnan(values))
    index = (
        np.unravel_index(known, values.shape) if labels and known.size else [known] * len(labels)
    )
    axes = {key: (axis, at) for (key, axis), at in zip(labels.items(), index, strict=True)}
    return Samples(name, np.ravel(values)[known], axes)


def _lines(samples: Samples) -> str:
    values, keys = samples.values.astype(float), sorted(samples.labels)
    if not values.size:
        return ""
    cells = np.empty((values.size, len(keys) + 3), object)
    cells[:, 0], cells[:, -1] = _PREFIX + samples.name + ("{" if keys else " "), "\n"
    for n, key in enumerate(keys, 1):
        axis, at = samples.labels[key]
        cells[:, n] = _pairs(key, tuple(axis), "} " if n == len(keys) else ",")[at]
    cells[:, -2] = msgspec.json.encode(values.tolist())[1:-1].decode().split(",")
    cells[np.isposinf(values), -2], cells[np.isneginf(values), -2] = "+Inf", "-Inf"
    return "".join(cells.ravel().tolist())


@lru_cache(maxsize=128)
def _pairs(key: str, values: tuple[str, ...], ending: str) -> NDArray[Any]:
    return np.array([f'{key}="{value.translate(_ESCAPES)}"{ending}' for value in values], object)
