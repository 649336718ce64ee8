import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from core.config.method import Method
from core.storage.archive.history import add_history
from core.storage.archive.layout import Archive
from offline.report.files import encoded, read_report
from offline.report.sections.markets import var_section
from tests.support.commands import aftershock
from tests.support.data import ROOT
from tests.support.markets import history
from tests.support.pipelines import CONFIG

ODD = "</script><b>S&P"


@pytest.mark.parametrize(
    ("breaches", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_zones_are_those_of_the_basel_table(breaches, zone):
    exceeded = np.r_[np.ones(30), np.zeros(250 - breaches), np.ones(breaches)][:, None]
    (row,) = var_section(SimpleNamespace(exceeded=exceeded), Method(var={"levels": [0.01]}))
    assert (row["bars"], row["breaches"], row["zone"]) == (250, breaches, zone)


def test_the_page_draws_every_chart_offline_and_names_stay_text(page):
    renamed = {
        key: {ODD if n == "SPX" else n: v for n, v in getattr(history(), key).items()}
        for key in ("markets", "spans")
    }
    given = replace(history(), **renamed)
    add_history(Archive(CONFIG.state), given.events, given.markets, given.spans)
    aftershock("nightly", "--until", "2017-06-30")
    path = Path(aftershock("nightly", "--json").json()["report"])

    page.context.set_offline(True)
    page.goto(path.resolve().as_uri())
    assert page.locator("h2").all_inner_texts()[:4] == [
        "Model 2 is published",
        "What changed",
        "What needs a look",
        "Who leads whom",
    ]
    for title in (
        "Who leads",
        "Branching",
        "Parameters",
        "Stress history",
        "QQ plots",
        "Power spectra",
    ):
        section = page.locator("section", has=page.locator("h2", has_text=title))
        section.locator(".trace, .hm").first.wait_for(state="attached")
        assert ODD in section.locator(".main-svg").evaluate_all(
            "all => all.map(svg => svg.textContent).join()"
        )
    assert page.locator(".js-plotly-plot").count() == 7
    assert page.locator("b").count() == 0
    assert page.problems == []

    twin = json.loads(path.with_suffix(".json").read_text())
    assert (
        page.locator(".light").count() == sum(len(m.get("var", [])) for m in twin["markets"]) == 8
    )
    for row in twin["fit"]["parameters"]:
        assert row["low"] is None or row["low"] <= row["estimate"] <= row["high"]


def test_a_stored_report_is_written_back_with_its_keys_in_their_order():
    path = ROOT / "tests/fixtures/format-3/reports/2015-12-31.json"
    stored, written = json.loads(path.read_text()), json.loads(encoded(read_report(path)))
    assert written.pop("lacks") == []  # which that report was written without
    assert json.dumps(written) == json.dumps(stored)


@pytest.mark.parametrize("text", ["not JSON", '{"format_version": 1, "date": "2015-12-31"}'])
def test_a_damaged_report_is_passed_over(text, tmp_path):
    (tmp_path / "report.json").write_text(text)
    assert read_report(tmp_path / "report.json") is None
