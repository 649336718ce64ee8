"""The engine alone, on decoded ticks, and a scrape."""

import time

import numpy as np

from core.config.settings import Config
from core.engine.engine import Engine
from core.events import QUOTE
from core.times import HOUR
from tests.benchmarks.market import OPEN, many_symbols, stream
from tests.benchmarks.measure import REPEATS, report, timed
from tests.support.pipelines import deliver, exposition, start

SYMBOLS, EVENTS, IN_A_BATCH = 500, 1_500_000, 20_000


def numpy_updates(hawkes, events):
    """Only the intensities: no cleaning, calendar, bars, VaR, jumps or alerts."""
    jump, decay = hawkes.component_branching * hawkes.decay, hawkes.decay / HOUR
    levels, last = list(np.zeros((SYMBOLS, *decay.shape))), [OPEN] * SYMBOLS
    jumps = [jump * (np.arange(2) == kind)[:, None] for kind in range(2)]

    def update(ts, market, kind):
        level = levels[market]
        level *= np.exp(decay * (last[market] - ts))
        level += jumps[kind]
        last[market] = ts

    columns = (events.ts, events.market, events.kind == QUOTE)
    for row in zip(*(column.tolist() for column in columns), strict=True):
        update(*row)


def engine_rate(published, events):
    running = Engine(published.model)
    running.warm_up(published.history)
    running.process(events.take(slice(first := 1000)))
    running.snapshot()
    began = time.perf_counter()
    for at in range(first, events.size, IN_A_BATCH):
        running.process(events.take(slice(at, at + IN_A_BATCH)))
    return (events.size - first) / (time.perf_counter() - began)


def engine(folder):
    published, events = many_symbols(folder, SYMBOLS), stream(SYMBOLS, EVENTS)
    hawkes, some = published.model.markets[0].activity.hawkes, events.take(slice(100_000))

    def in_turn():  # since the machine's speed drifts
        seconds = timed(lambda: numpy_updates(hawkes, some), 1)[0]
        return engine_rate(published, events), some.size / seconds

    ours, theirs = np.median([in_turn() for _ in range(3 * REPEATS)], axis=0)
    what = "The engine alone, million events a second"
    report(what, f"{ours / 1e6:.3g}", f"numpy, {theirs / 1e6:.3g}", ours / theirs, 15)


def scrape(folder):
    for symbols in (SYMBOLS // 10, SYMBOLS):
        published = many_symbols(folder, symbols)
        pipeline = start(published, config=Config(archive={"enabled": False}))
        for part in np.array_split(np.arange(size := 700 * symbols), 2):
            exposition(pipeline)
            deliver(pipeline, stream(symbols, size).take(part))
        first = timed(lambda: exposition(pipeline), 1)[0]  # noqa: B023
        seconds, text = timed(lambda: exposition(pipeline))  # noqa: B023
        print(
            f"A scrape of {symbols} symbols, {text.count('aftershock_'):,} lines: "
            f"{1000 * seconds:.0f} ms, and {1000 * first:.0f} ms for the first after a bar"
        )
