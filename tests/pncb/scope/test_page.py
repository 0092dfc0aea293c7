"""`pncb scope` in headless Chromium, against real daemons."""

import json
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

import pytest

from common.config.load import checked, to_toml
from pncb.demo.local_cell import LocalCell
from tests.lab import require

# In lockstep the daemons would use every core for as long as the browser takes. Long frames leave
# a busy host time, and the test waits only for what it expects, so a late burst merely delays it.
CELL = {
    "radio": {"sample_rate": 5e5},
    "air": {"clock": "realtime"},
    "cell": {"frame_ms": 50, "mcs": "qpsk-1/2", "code": "convolutional"},
    "relay": [{"name": "r1", "position": [620, 0]}, {"name": "r2", "position": [330, 0]}],
    "ue": [{"name": "u1", "position": [900, 0]}],
}
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser")  # The lightest first.
PATIENCE_MS = 120_000
TRACES = "document.getElementById('constellation').data.map(trace => JSON.stringify(trace.x))"
RADIUS_IS_DRAWN = """() => document.getElementById('map').data.some(
    trace => trace.name === '90% within' && Math.max(...trace.x) > Math.min(...trace.x))"""
#: Of a point on the map's x axis, in pixels of the window.
PLACE = """metres => {
    const map = document.getElementById('map');
    const box = map.querySelector('.nsewdrag').getBoundingClientRect();
    const share = (value, [low, high]) => (value - low) / (high - low);
    return [box.left + box.width * share(metres, map.layout.xaxis.range),
            box.bottom - box.height * share(0, map.layout.yaxis.range)];
}"""


@pytest.fixture
def page():
    browser_path = next(filter(None, map(shutil.which, BROWSERS)), None)
    require(browser_path, "this needs a browser: apt install chromium-headless-shell")
    require(find_spec("playwright"), "this needs playwright, from the dev extra")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_network = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(
            executable_path=browser_path, args=[no_network, "--disable-gpu"]
        )
        page = browser.new_page(viewport={"width": 1000, "height": 720})
        page.set_default_timeout(PATIENCE_MS)
        yield page
        browser.close()


@pytest.fixture
def address(tmp_path):
    """The scope starts before the cell, from a file that the cell will replace."""
    path = tmp_path / "running-cell.toml"
    path.write_text(to_toml(checked(CELL | {"cell": CELL["cell"] | {"run_dir": "run"}})))
    words = [sys.executable, "-m", "pncb", "scope", "--config", str(path), "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as scope:
        try:
            yield next(word for word in scope.stdout.readline().split() if "://" in word)
        finally:
            scope.terminate()
    assert scope.returncode == 0


@contextmanager
def hidden(page):
    """A hidden page asks for nothing and draws nothing, which spares the processor."""
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true, configurable: true}), 0")
    yield
    page.evaluate("delete document.hidden")


def await_relay(cell, relay):
    status = cell.watch(lambda status: status["plans"].get("u1", {}).get("relay") == relay, 120)
    assert status["plans"]["u1"]["relay"] == relay


def test_the_page_follows_a_cell_and_steers_it(page, address, tmp_path):
    def wait_for(selector, text):
        page.locator(selector, has_text=text).wait_for()

    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.goto(address)
    wait_for("#state", "The cell has stopped")

    with ExitStack() as stack:
        with hidden(page):
            cell = stack.enter_context(LocalCell(checked(CELL), tmp_path))
            cell.load("both", warm_up_seconds=0)
            await_relay(cell, "r1")
        wait_for("#heard-title", "QPSK + QPSK")
        *received, expected = page.evaluate(TRACES)
        assert len(json.loads(expected)) == 16
        page.wait_for_function(f"before => {TRACES}[0] !== before", arg=received[0])
        page.locator("#grid div", has_text="u1").first.wait_for()
        wait_for("#fairness", "fairness 1.000")
        wait_for("#users", "saturated up, one way")
        page.wait_for_function(RADIUS_IS_DRAWN)
        page.wait_for_function("() => document.getElementById('delays').data[0]?.y.at(-1) === 100")

        with hidden(page):
            page.mouse.click(*page.evaluate(PLACE, 480))
            await_relay(cell, "r2")
            assert cell.client.status("air")["positions"]["u1"] == pytest.approx([480, 0], abs=10)
        wait_for("#chosen", "through r2")

        with hidden(page):
            with page.expect_response("**/command"):
                page.select_option("#strategy", "four-slot")
            assert cell.client.status()["strategy"] == "four-slot"
            stack.close()
    wait_for("#state", "The cell has stopped")
    assert not errors
