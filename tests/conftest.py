import os
import uuid
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from playwright.sync_api import sync_playwright

from tests.support import kafka_broker
from tests.support.commands import PATIENCE_SECONDS, program
from tests.support.data import DATA, INDICES
from tests.support.security import Security

pytest.register_assert_rewrite("tests.support.outcomes")

# Shrinking a failure would rerun the engine for minutes; the seeded case reproduces it anyway.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")


MARK_OF_FIXTURE = {"kafka": "kafka", "broker": "kafka", "page": "browser", "data": "data"}
NO_DATA = f"no market data in {DATA}; set AFTERSHOCK_TEST_DATA"


@pytest.hookimpl(tryfirst=True)  # the marks must be there before -m reads them
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in MARK_OF_FIXTURE.keys() & item.fixturenames:
            item.add_marker(MARK_OF_FIXTURE[fixture])
    # The short files go last, so that neither process is left alone with a long one.
    items.sort(key=lambda item: item.path.parent.name == "core")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


def _failed_if_skipped_in_ci(report):
    """The market data is not in the repository, so only whoever names a folder must have it."""
    if report.skipped and os.environ.get("CI"):
        reason = report.longrepr[-1] if isinstance(report.longrepr, tuple) else "Expected to fail"
        if not reason.endswith(NO_DATA) or os.environ.get("AFTERSHOCK_TEST_DATA"):
            report.outcome, report.longrepr = "failed", f"A skip fails in CI. {reason}"
    return report


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if lacking := [report for report in skipped if report.longrepr[-1].endswith(NO_DATA)]:
        terminalreporter.section(f"not run, for lack of market data: {len(lacking)}")
        for name in sorted(report.nodeid for report in lacking):
            terminalreporter.line(name)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """No test sees the developer's config, state or overrides."""
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.startswith("AFTERSHOCK_") and not name.startswith("AFTERSHOCK_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def data() -> Path:
    if not DATA.is_dir():
        pytest.skip(NO_DATA)
    return DATA


@pytest.fixture(scope="session")
def indices(data):
    return [data / "daily" / f"{name}.csv" for name in INDICES]


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A real broker, with further listeners that are secured. Tests may stop and start it."""
    if reason := kafka_broker.missing_tools():
        pytest.skip(reason)
    program("openssl")
    security = Security(tmp_path_factory.mktemp("keys"))
    broker = kafka_broker.Broker(tmp_path_factory.mktemp("kafka"), security=security)
    broker.security = security
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture(scope="session")
def kafka(request):
    """The address of a real broker."""
    return os.environ.get("AFTERSHOCK_TEST_KAFKA") or request.getfixturevalue("broker").address


@pytest.fixture
def page():
    """A page in headless Chromium, with `problems` collecting what its console complains of."""
    path = program("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.problems = []
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("console", lambda m: m.type == "error" and page.problems.append(m.text))
        yield page
        browser.close()


@pytest.fixture
def topic(monkeypatch):
    """A fresh topic for events, with others beside it, which commands use by default."""
    name = f"test-{uuid.uuid4().hex[:12]}"
    monkeypatch.setenv("AFTERSHOCK_KAFKA__TOPICS", f'["{name}"]')
    monkeypatch.setenv("AFTERSHOCK_KAFKA__ALERTS_TOPIC", f"{name}-alerts")
    monkeypatch.setenv("AFTERSHOCK_KAFKA__DERIVED_TOPIC", f"{name}-derived")
    monkeypatch.setenv("AFTERSHOCK_KAFKA__GROUP", name)
    return name
