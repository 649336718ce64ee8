"""`aftershock`, killed with SIGKILL at a chosen point: python mortal.py POINT COUNT ARGUMENT...

The process dies when it reaches that point for the COUNTth time.
"""

import os
import signal
import sys
from pathlib import Path

from monitor.alerts.outbox import Outbox
from monitor.cli.app import main
from monitor.pipeline import Pipeline

POINTS = ("checkpoint", "checkpoint renamed", "archive", "swap", "swapped", "alert sent", "events")


def plant(point, count):
    def reach(name):
        nonlocal count
        if name == point and (count := count - 1) == 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def around(owner, method, before=lambda *_: None, after=lambda *_: None):
        work = getattr(owner, method)

        def watched(*arguments, **options):
            before(*arguments)
            result = work(*arguments, **options)
            after(*arguments)
            return result

        setattr(owner, method, watched)

    def half_written(partial, path):
        name = "checkpoint" if path.suffix == ".npz" else "archive"
        if name == point and count == 1:
            os.truncate(partial, partial.stat().st_size // 2)
        reach(name)

    around(Path, "replace", half_written, lambda _, p: p.suffix == ".npz" and reach(POINTS[1]))
    around(Pipeline, "backlog_for", lambda *_: reach("swap"))
    around(Pipeline, "swap", after=lambda *_: reach("swapped"))
    around(Pipeline, "_apply", after=lambda *_: reach("events"))
    around(Outbox, "done", lambda *_: reach("alert sent"))


if __name__ == "__main__":
    plant(sys.argv.pop(1), int(sys.argv.pop(1)))
    main()
