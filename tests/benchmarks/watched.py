"""A consumer that notes when it has got how far, and prints that as JSON when it ends.

    watched.py bare BROKER TOPIC MESSAGES
    watched.py run ARGUMENT...

Each note is the CPU seconds of all its threads, the monotonic time, and the events so far.
"""

import asyncio
import json
import sys
import time

marks = []


def mark(events):
    marks.append((time.process_time(), time.monotonic(), events + (marks[-1][2] if marks else 0)))


async def bare(broker, topic, wanted):
    from aiokafka import AIOKafkaConsumer

    options = {"auto_offset_reset": "earliest", "enable_auto_commit": False}
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, **options) as consumer:
        await consumer.getmany(timeout_ms=0)
        print("listening", flush=True)
        while not marks or marks[-1][2] < int(wanted):
            mark(sum(map(len, (await consumer.getmany(timeout_ms=500)).values())))


def service():
    from monitor.cli.app import main
    from monitor.pipeline import Pipeline
    from monitor.roles.shard import Shard
    from monitor.state.saver import Saver

    save = Saver._save

    def marking(apply):
        def applied(self, events, now):
            apply(self, events, now)
            mark(events.size)

        return applied

    async def saved(self, has_stopped):
        await save(self, has_stopped)
        mark(0)

    Pipeline._apply, Shard._apply = marking(Pipeline._apply), marking(Shard._apply)
    Saver._save = saved
    main()


if __name__ == "__main__":
    try:
        asyncio.run(bare(*sys.argv[2:])) if sys.argv[1] == "bare" else service()
    finally:
        print(json.dumps(marks))
