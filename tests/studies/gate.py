"""How often the gate refuses a sound refit of the four indices, and an unsound one."""

import json
from collections import Counter
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory

import pandas as pd

from core.storage.archive.history import add_history
from core.storage.archive.layout import Archive
from tests.support.commands import aftershock
from tests.support.data import DATA, INDICES
from tests.support.files import load_history

UNSOUND = {
    "EWMA with a persistence of 0.5": "[var]\nmodel = 'ewma'\newma_persistence = 0.5",
    "A steady baseline and one slow decay": "[hawkes]\nfollow_volatility = false\ndecay = 0.001",
}
QUICK = "\n[nightly]\ntested_markets = 2"


def night(state, date, settings=""):
    (config := state.with_suffix(".toml")).write_text(settings + QUICK)
    options = ("--state", state, "--config", config, "--until", date, "--json")
    result = aftershock("nightly", *options, expect=None).json()
    return json.loads(Path(result["report"]).with_suffix(".json").read_text())


if __name__ == "__main__":
    files, counts = [DATA / "daily" / f"{name}.csv" for name in INDICES], Counter()
    with TemporaryDirectory() as folder:
        aftershock(
            "calibrate", *files, "--until", "2006-12-31", "--state", state := Path(folder, "a")
        )
        history = load_history(files, {})
        add_history(Archive(state), history.events, history.markets, history.spans)
        for n, end in enumerate(pd.date_range("2007", "2024-06-30", freq="2QE")):
            for name, settings in UNSOUND.items() if n % 4 == 3 else ():
                copy = copytree(state, Path(folder, f"{n}{name[0]}"))
                counts[name, night(copy, end.date(), settings)["outcome"]] += 1
            report = night(state, end.date())
            counts["Default", report["outcome"]] += 1
            counts.update(("Default, by market", market["status"]) for market in report["markets"])
    for (name, outcome), count in sorted(counts.items()):
        print(f"{name}: {count} {outcome}")
