"""Who leads whom in the real data."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from core.config.method import Method
from core.times import DAY, parse_utc
from offline.analysis.causality import ask
from offline.analysis.causality_data import CausalityData, CausalityOptions
from tests.support.commands import aftershock
from tests.support.data import DATA, INDICES
from tests.support.files import load_history

PERIODS = [("1996-09-01", "2003-07-31"), ("2003-08-01", "2007-08-31"), ("2007-09-01", "2010-06-30")]


def show(title, files, options=""):
    result = aftershock("causality", *files, *options.split(), "--json").json()
    print(f"{title} {options}; connectedness {(result['connectedness'] or {}).get('total')}")
    for link in result["links"]:
        numbers = [link[key] for key in ("effect", "statistic", "p_value", "q_value")]
        shown = ", ".join("-" if value is None else f"{value:.3g}" for value in numbers)
        print(f"  {link['source']} -> {link['target']}: {shown}, {link['verdict']}", flush=True)


def bankruptcies(folder):
    """Kwok's two groups: SIC divisions A to E, and F to I."""
    filings = pd.read_csv(next((DATA / "bankruptcies").iterdir()))
    group = filings["SICDivision"].map(lambda name: "upstream" if name < "F" else "downstream")
    table = pd.DataFrame({"time": pd.to_datetime(filings["DateFiled"]), "type": group})
    table.to_csv(path := Path(folder, "bankruptcies.csv"), index=False)
    return [path]


if __name__ == "__main__":
    print("Effect, statistic, p, q and verdict")
    show("Indices", [DATA / "daily" / f"{name}.csv" for name in INDICES], "--since 1990-01-01")
    for level in (0.01, 0.05):
        show("FX", sorted((DATA / "fx").iterdir()), f"--var caviar --level {level}")

    ticks = load_history(sorted((DATA / "ticks").glob("IBM*")), {})
    for day in range(7, 12):
        one = ticks.between(first := parse_utc(f"2013-10-{day:02}"), first + DAY)
        for window in (None, "10s"):
            began = time.perf_counter()
            links = ask(CausalityData(one, Method(), CausalityOptions(window=window))).network.links
            found = "; ".join(
                f"{k.source} {k.result.statistic:.1f} p {k.result.p_value:.1g}" for k in links
            )
            seconds = time.perf_counter() - began
            print(
                f"October {day}, window {links[0].result.window:g} s, in {seconds:.1f} s: {found}"
            )

    with TemporaryDirectory() as folder:
        files, whole = bankruptcies(folder), "--since 1996-09-01 --until 2010-06-30"
        for window in (30, 90, 300):
            for form in ("residual", "raw"):
                show("Bankruptcies", files, f"{whole} --window {window}d --form {form}")
        for since, until in PERIODS:
            show("Bankruptcies", files, f"--since {since} --until {until} --window 90d")
        for options in ("--test aci", "--test var --bin 7d", "--test var --bin 91d"):
            show("Bankruptcies", files, f"{whole} {options}")
        show("Bankruptcies", files, "--window 90d")
