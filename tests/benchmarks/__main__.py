"""python -m tests.benchmarks [PART...]: Aftershock and its peers, side by side."""

import logging
import os
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import capacity, engine, fits, scaling, service
from tests.support.data import ROOT

PARTS = (service.throughput, service.latency, engine.engine, fits.fits, fits.threaded_fits)
PARTS += (
    fits.simulation,
    engine.scrape,
    service.launch,
    scaling.service,
    scaling.commands,
    scaling.network,
    capacity.worker,
    capacity.markets,
)

if __name__ == "__main__":
    known = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - known.keys():
        sys.exit(f"There is no part {min(unknown)}; choose from {', '.join(known)}")
    os.environ["PYTHONPATH"] = str(ROOT)
    logging.disable()  # the made-up markets raise alerts
    with tempfile.TemporaryDirectory() as temporary:
        os.chdir(folder := Path(os.environ.get("AFTERSHOCK_TEST_WORK", temporary)))
        print("| Work | Aftershock | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |")
        for name in sys.argv[1:] or known:
            known[name](folder)
