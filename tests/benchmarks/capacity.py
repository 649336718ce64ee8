"""What one worker gets through, and what a bar time costs the one markets process."""

import shutil
from statistics import median
from types import SimpleNamespace

import numpy as np

from core.events import BAR, Batch
from core.storage.archive.tables import compact_table
from core.storage.model_store import ModelStore
from core.times import MINUTE
from monitor.roles.derived_outbox import DerivedOutbox, Marks
from tests.benchmarks.market import OPEN, flat_bars, many_symbols, messages, stream
from tests.benchmarks.measure import REPEATS, timed
from tests.benchmarks.service import EVENTS, STATE, SYMBOLS, broker, drained, filled_topic, rates
from tests.support.pipelines import exposition
from tests.support.roles import Cluster


def _bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def compact_bytes(published, events):
    zeros = np.zeros(events.size, np.int64)
    rows = compact_table(events, published.model.names, zeros, zeros > 0, zeros)
    return rows.nbytes / events.size


def worker(folder):
    published, events = many_symbols(folder, SYMBOLS), stream(SYMBOLS, EVENTS)
    with broker(folder) as kafka:
        for count in (1, 100):
            topic = filled_topic(kafka, events, count)
            runs = [
                drained(kafka, topic, published, EVENTS, "ticks") for _ in range(min(REPEATS, 3))
            ]
            by_cpu, by_clock = np.median([rates(run.marks) for run in runs], axis=0)
            print(
                f"A worker, {count} a message: {by_cpu:,.0f} events a CPU-second, {by_clock:,.0f} "
                f"a second, {max(run.peak for run in runs) / 1e6:.0f} MB; "
                f"an event takes {np.mean([*map(len, messages(events))]):.0f} bytes as JSON, "
                f"{compact_bytes(published, events):.0f} in a checkpoint and "
                f"{_bytes(STATE / 'archive') / EVENTS:.1f} in the archive",
                flush=True,
            )


def markets(folder):
    for symbols in (500, 1000, 2000):
        published, rng = many_symbols(folder, symbols), np.random.default_rng(0)
        shutil.rmtree(STATE, ignore_errors=True)
        ModelStore(STATE).publish(published.model, published.history)
        cluster, derived_outbox, names, spent = (
            Cluster(0),
            DerivedOutbox(0, None),
            published.model.names,
            [],
        )
        for minute in range(1, 2 + REPEATS):
            ts, closes = OPEN + minute * MINUTE, 200 * np.exp(rng.normal(0, 2e-4, (symbols, 1)))
            times, kinds = np.full(symbols, ts), np.full(symbols, BAR)
            derived_outbox.add(Batch(times, np.arange(symbols), kinds, flat_bars(closes)), names)
            derived_outbox.saved(SimpleNamespace(**derived_outbox.seal(Marks(ts, None, False))))
            cluster.relay(derived_outbox)
            steps = (cluster.apply, cluster.save_markets, lambda c=cluster: exposition(c.markets))
            spent.append([timed(step, 1)[0] for step in (*steps, steps[-1])])
        bar, save, first, scrape = (
            1000 * median(column) for column in zip(*spent[1:], strict=True)
        )
        print(
            f"The markets process, {symbols} symbols: a bar time {bar:.0f} ms, a checkpoint "
            f"{save:.0f} ms, the next scrape {first:.0f} ms, any other {scrape:.0f} ms; "
            f"{len(b''.join(cluster.derived)) / symbols / len(spent):.0f} bytes a bar; "
            f"a model of {_bytes(STATE / 'models') / 1e6:.0f} MB",
            flush=True,
        )
