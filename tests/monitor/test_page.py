"""The page in headless Chromium, used as a risk manager would."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect

from core.model import Hysteresis
from core.storage.model_store import ModelStore
from core.times import HOUR
from monitor.feeds.decoder import encode
from tests.support.commands import PATIENCE_SECONDS, Running, aftershock
from tests.support.kafka_broker import free_port
from tests.support.live import daily_model, minute_bars, trading
from tests.support.markets import later_events, published, wide_market, write_files
from tests.support.pipelines import CONFIG, deliver, opened
from tests.support.topics import create_topic, send

expect.set_options(timeout=1000 * PATIENCE_SECONDS / 3)


@pytest.fixture(autouse=True)
def _quick_risk(_isolated, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_RISK__REFRESH", "0s")
    monkeypatch.setenv("AFTERSHOCK_RISK__PATHS", "1000")


def aside(function, *arguments):
    """Playwright's event loop is running in this thread, so no other can."""
    with ThreadPoolExecutor() as pool:
        pool.submit(function, *arguments).result()


def column(page, title):
    titles = page.locator("#columns th").all_inner_texts()
    return page.locator(f"#markets td:nth-child({titles.index(title) + 1})").all_inner_texts()


def drawn(page, chart, part):
    return page.evaluate(f"document.getElementById('{chart}').{part}")


def test_it_follows_the_stream_keeps_zoom_and_choice_and_outlives_a_restart(page, kafka, topic):
    model, events, port = published(), later_events(), free_port()
    ModelStore(CONFIG.state).publish(model.model, model.history)
    aside(create_topic, kafka, topic, 1)
    requests, routes = [], ("history", "market?name=N225", "alerts")
    page.on("request", lambda request: requests.append(request.url))

    def play(service, first, last):
        aside(send, kafka, topic, list(encode(events.take(slice(first, last)), model.model.names)))
        service.wait_until_applied(last)
        latest = service.api("history")["time_ms"][-1]
        last_drawn = "data?.[0].x.at(-1)"
        expected = f"{np.datetime64(latest, 'ms')}"
        service.wait_for(lambda: drawn(page, "chart", last_drawn) == expected, "the chart")

    with Running("run", "--kafka", kafka, port=port) as service:
        page.goto(service.url)
        play(service, 0, 800)
        status = service.api("status")
        by_stress = sorted(status["markets"], key=lambda market: -market["stress"])
        expect(page.locator("#system")).to_contain_text(f"{status['system']['stress']:.1f}\u00d7")
        expect(page.locator("#time")).to_contain_text(f"{status['last_event'][:10]}")
        expect(page.locator("#time")).to_contain_text("Replay, not live")
        assert column(page, "Market") == [market["name"] for market in by_stress]
        assert column(page, "Jump in 5d") == [
            f"{m['jump_probability']['5d']:.1%}" for m in by_stress
        ]
        assert (
            page.locator("#recent li").count()
            == len({a["id"] for a in service.api("alerts")["alerts"]})
            > 0
        )
        page.get_by_role("button", name="1% VaR").hover()
        expect(page.get_by_role("tooltip")).to_contain_text("Value at risk")
        for term in page.locator("[data-term]").all()[:45]:
            term.dispatch_event("pointerover")
            assert len(page.locator("#tip").text_content()) > 20

        box = page.locator("#chart").bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 80)
        page.mouse.down()
        page.mouse.move(box["x"] + 500, box["y"] + 80, steps=4)
        page.mouse.up()
        expect(page.get_by_role("button", name="Zoomed")).to_be_visible()
        page.locator("#markets").get_by_role("button", name="N225").click()
        zoom = drawn(page, "chart", "layout.xaxis.range")
        play(service, 800, 1000)
        assert drawn(page, "chart", "layout.xaxis.range") == zoom
        assert drawn(page, "split", "layout.xaxis.range") == zoom
        expect(page.locator("#markets [aria-current]")).to_contain_text("N225")
        returns = service.api("market?name=N225")["bars"]["return"]
        service.wait_for(lambda: drawn(page, "returns", "data[1].y") == returns, "the returns")

        page.fill("#size", "-9")
        page.get_by_role("button", name="Simulate").click()
        expect(page.locator("#response")).to_contain_text("9% in N225")
        answer = service.api("risk?shock=N225=-9%25")["with"]["markets"]["N225"]
        expect(page.locator("#response")).to_contain_text(f"{answer['var']['0.01']['value']:.1%}")
        assert page.problems == []
        assert all(url.startswith(service.url) for url in requests)
        kept = list(map(service.api, routes))
        assert service.stop() == 0

    expect(page.get_by_role("alert")).to_contain_text("service is not answering")
    expect(page.locator("#level")).to_have_text("No connection")
    with Running("run", "--kafka", kafka, port=port) as service:
        assert list(map(service.api, routes)) == kept
        expect(page.get_by_role("alert")).to_be_hidden()
        assert drawn(page, "chart", "layout.xaxis.range") == zoom
        page.reload()
        expect(page.locator("#market h2")).to_contain_text("N225")


def test_two_hundred_markets_sort_and_filter_also_in_the_dark_on_a_phone(page):
    model, events = wide_market(200)
    ModelStore(CONFIG.state).publish(model.model, model.history)
    pipeline, save = opened()
    deliver(pipeline, events)
    aside(save)
    with Running("run", "--kafka", f"127.0.0.1:{free_port()}") as service:
        page.goto(service.url)
        expect(page.locator("#markets tr")).to_have_count(200)
        expect(page.locator("#feed")).to_contain_text("Down")
        expect(page.locator("#level")).to_have_text("No fresh data")
        assert page.locator("#network .node").count() == 12
        expect(page.locator("#network")).to_contain_text("M000 → M00")
        page.get_by_role("button", name="Last return").click()
        returns = [
            float(re.sub("[^-.0-9]", "", text.replace("\u2212", "-")))
            for text in column(page, "Last return")
        ]
        assert returns == sorted(returns)
        assert (returns[0], column(page, "Market")[0]) == (-5, "M000")
        page.fill("#filter", "m19, M005")
        assert sorted(column(page, "Market")) == ["M005", *(f"M19{n}" for n in range(10))]
        page.fill("#filter", "")
        page.check("#troubled")
        assert 10 <= len(column(page, "State")) < 200
        assert not any("Normal" in state for state in column(page, "State"))

        background = "getComputedStyle(document.body).backgroundColor"
        light = page.evaluate(background)
        page.emulate_media(color_scheme="dark")
        page.wait_for_selector("[data-theme=dark]")
        assert page.evaluate(background) != light
        page.set_viewport_size({"width": 360, "height": 740})
        service.wait_for(
            lambda: page.evaluate("document.documentElement.scrollWidth") == 360, "the page to fit"
        )
        assert page.problems == []


def test_it_shows_the_day_so_far_against_var_and_leads_with_a_large_move(page, kafka, topic):
    now, names = time.time_ns(), ["SPX", "FTSE", "DAX", "N225"]
    markets = dict.fromkeys(names, trading(now - 3 * HOUR, now + 2 * HOUR))
    model = daily_model(markets | {"N225": trading(now + HOUR, now + 2 * HOUR)}, now - 3 * HOUR)
    unmoved = model.model.model_copy(update={"system_stress": Hysteresis(fire=50, resolve=40)})
    ModelStore(CONFIG.state).publish(unmoved, model.history)
    aside(create_topic, kafka, topic, 1)
    spx, ftse, dax, n225 = (page.locator(f"#days [data-key={name}]") for name in names)

    def quote(market, price):
        aside(send, kafka, topic, list(encode(minute_bars(market, time.time_ns(), [price]), names)))

    def passes_var(tile):
        move, limit = (tile.locator(part).bounding_box() for part in (".move", ".limit"))
        return move["x"] < limit["x"]

    with Running("run", "--kafka", kafka) as service:
        page.goto(service.url)
        expect(page.locator("#day")).to_contain_text("no market has a live price")
        quote(0, 99.6)
        quote(1, 100.5)
        expect(spx).to_contain_text(re.compile("99.6\u22120.40%.*Within VaR"))
        expect(ftse).to_contain_text("+0.50%")
        expect(dax).to_contain_text("Open, with no live price")
        expect(n225).to_contain_text("Closed")
        assert not passes_var(spx)

        quote(0, 97.5)
        expect(spx).to_contain_text("Beyond VaR")
        session = service.api("status")["markets"][0]["session"]
        expect(spx).to_contain_text(f"1% VaR \u2212{-np.expm1(-session['var']['0.01']):.2%}")
        expect(spx).to_contain_text(f"Closes as a jump{session['jump_probability']:.1%}")
        assert (passes_var(spx), passes_var(ftse)) == (True, False)
        expect(page.locator("#level")).to_have_text("Large move")
        expect(page.locator("#where button").first).to_have_text("SPX ▼ \u22122.50%")
        expect(page.locator("#firing")).to_contain_text("SPX is down 2.50% since the previous")
        calm = "{ stress: 1, thresholds: { fire: 4, resolve: 2 } }"
        state = f"import('./static/wording.js').then((w) => w.stateOf({calm}, false, true).word)"
        assert page.evaluate(state) == "Large move"
        page.get_by_role("button", name="Today").click()
        assert column(page, "Today") == ["▼ \u22122.50%", "+0.50%", "\u2013", "\u2013"]
        page.set_viewport_size({"width": 360, "height": 740})
        service.wait_for(
            lambda: page.evaluate("document.documentElement.scrollWidth") == 360, "the page to fit"
        )
        assert page.problems == []


def test_with_no_model_it_says_what_to_do(page, kafka, topic):
    aside(create_topic, kafka, topic, 1)
    with Running("run", "--kafka", kafka) as service:
        page.goto(service.url)
        expect(page.get_by_role("alert")).to_contain_text("aftershock calibrate")
        aside(
            send,
            kafka,
            topic,
            list(encode(later_events().take(slice(400)), published().model.names)),
        )
        expect(page.locator("#returns .main-svg").first).to_be_visible()
        expect(page.locator("#level")).to_have_text("No model yet")
        expect(page.locator("#chart")).to_be_hidden()
        assert page.problems == []


def test_a_symbol_with_markup_stays_text(page):
    name = "<b>x<img src=y>%{x}&amp;"
    files = write_files(".")
    aftershock("calibrate", files[3].rename(f"{name}.csv"), files[1])
    with Running("run", "--kafka", f"127.0.0.1:{free_port()}") as service:
        page.goto(service.url)
        page.locator("#markets").get_by_role("button", name=name).click()
        expect(page.locator("#market h2")).to_contain_text(name)
        expect(page.locator("#chart-key")).to_contain_text(name)
        expect(page.locator("#chart .y2tick").first).to_have_text(name[:14])
        page.get_by_role("button", name="Simulate").click()
        expect(page.locator("#response table").first).to_contain_text(name)
        assert page.locator("main img").count() == 0
        assert page.problems == []
