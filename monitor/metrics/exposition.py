"""Arrays and totals in Prometheus's text format.

500 symbols make some 30,000 samples. prometheus-client would build an object for each, which takes
twenty times as long as joining these columns of text.
"""

from collections.abc import Mapping, Sequence, Set
from functools import lru_cache
from itertools import product, repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from core.arrays import Floats, Ints
from monitor.ingest.counters import Counters

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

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

    def text(self) -> str:
        about = f"# HELP aftershock_{self.name} {self.meaning}\n"
        about += f"# TYPE aftershock_{self.name} {self.kind}\n"
        return about + "".join(map(_lines, self.samples))


def gauge(name: str, meaning: str, values: Floats, /, **labels: Sequence[str]) -> Metric:
    """One label for each axis of `values`, in order. A NaN is left out."""
    return Metric(name, meaning, "gauge", [grid(name, values, labels)])


def listed_gauge(
    name: str, meaning: str, keys: Sequence[str], values: Mapping[Any, float]
) -> Metric:
    """By a tuple of the values of its labels."""
    rows = np.arange(len(values))
    labels = {key: ([row[n] for row in values], rows) for n, key in enumerate(keys)}
    return Metric(name, meaning, "gauge", [Samples(name, np.array([*values.values()]), labels)])


def counter(counters: Counters, name: str, meaning: str, /, **labels: Sequence[str]) -> Metric:
    """Every series starts at zero, so that `increase` sees the first count."""
    counts = map(counters.counts[name].get, product(*labels.values()), repeat(0))
    values = np.fromiter(counts, float).reshape([len(axis) for axis in labels.values()])
    return Metric(f"{name}_total", meaning, "counter", [grid(f"{name}_total", values, labels)])


def active_alerts(markets: Mapping[str, Sequence[str]], firing: Set[tuple[str, str]]) -> Metric:
    """`markets` are those that each alert can be about."""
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
    cells[:, 0], cells[:, -1] = f"aftershock_{samples.name}" + ("{" if keys else " "), "\n"
    for n, key in enumerate(keys, 1):
        axis, at = samples.labels[key]
        cells[:, n] = _pairs(key, tuple(axis), "} " if n == len(keys) else ",")[at]
    cells[:, -2] = msgspec.json.encode(values.tolist())[1:-1].decode().split(",")
    cells[np.isposinf(values), -2], cells[np.isneginf(values), -2] = "+Inf", "-Inf"
    return "".join(cells.ravel().tolist())


@lru_cache(maxsize=128)
def _pairs(key: str, values: tuple[str, ...], ending: str) -> NDArray[Any]:
    return np.array([f'{key}="{value.translate(_ESCAPES)}"{ending}' for value in values], object)
