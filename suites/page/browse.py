"""Checks that the page shows what the report says, with no console error and no outside request."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from playwright.sync_api import Browser, Page, expect, sync_playwright
from support import ROOT, free_port, report, wait_for

DOT16 = os.environ["DOT16"]
SCENARIO = Path(__file__).with_name("drive.toml")
CAR = "</script><img src=x>&amp;"
EAST = "<b>east</b>"


@contextmanager
def visit(browser: Browser, url: str) -> Iterator[Page]:
    """Opens a page, and fails afterwards if it logged anything or asked for anything but itself."""
    page = browser.new_page(viewport={"width": 1400, "height": 1000})
    faults: list[str] = []
    requests: list[str] = []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert not faults, faults
    assert set(requests) == {url}, requests


def finished_run(browser: Browser, out: Path) -> None:
    status = subprocess.run([DOT16, "run", SCENARIO, "--quiet", "--out", out], check=False).returncode
    assert status == 1, f"one check should fail, but the status is {status}"
    total = json.loads((out / "report.json").read_text())["total"]
    cases = ElementTree.parse(out / "junit.xml").iter("testcase")
    assert [case.get("name") for case in cases if case.find("failure") is not None] == ["<u>impossible"]

    with visit(browser, (out / "report.html").as_uri()) as page:
        expect(page.locator(".badge")).to_have_text("1 of 2 checks failed")
        expect(page.locator("#checks tbody tr").first).to_contain_text("FAIL<u>impossible")
        flow = page.locator("#table-Flows td").all_inner_texts()
        assert flow[:2] == ["<i>video", CAR] and int(flow[6]) == total["delivered"] > 0, flow
        assert page.locator("#table-Handovers td").all_inner_texts()[:4] == [CAR, "west", EAST, "script"]
        expect(page.locator("#problems")).to_be_hidden()
        expect(page.locator("img, u, td b, td i")).to_have_count(0)

        expect(page.locator("#map .pick")).to_have_count(4)
        expect(page.locator("#charts canvas")).to_have_count(3)
        rates, sinrs, mcs = page.evaluate("plots.node.map(plot => plot.data[1])")
        assert abs(rates[-1] - 0.5) < 0.15 and sinrs[-1] is not None and mcs[-1] is not None, (rates, sinrs, mcs)
        expect(page.locator("#ladder")).to_contain_text(re.compile("SCH.*RNG-REQ.*REG-RSP.*HO-IND.*handover"))
        expect(page.locator("#frame .key")).to_contain_text("data")
        assert page.locator("#constellations circle").count() > 30

        page.locator("#table-Relays td").first.click()
        expect(page.locator("#picker")).to_have_value("hill")
        expect(page.locator("#ladder")).to_contain_text(re.compile("ranging codeword.*DLA message 1.*RNG_RSP2"))
        page.select_option("#picker", EAST)
        page.reload()
        expect(page.locator("#about")).to_have_text("on the air, serving 1")

        page.set_viewport_size({"width": 420, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def broken_run(browser: Browser, out: Path) -> None:
    jammed = ROOT / "orchestrator/tests/cases/reports/jammed.toml"
    flags = ["--quiet", "--in-process", "--set", "checks.served=ms.bad.state == connected"]
    subprocess.run([DOT16, "run", jammed, "--out", out, *flags], check=False, stderr=subprocess.DEVNULL)
    detail = json.loads((out / "report.json").read_text())["ms"]["bad"]["problem_detail"]
    with visit(browser, (out / "report.html").as_uri()) as page:
        assert page.locator("#problems td").all_inner_texts() == ["bad", "interference", detail]
        expect(page.locator("#checks tbody tr").first).to_contain_text(detail)
        expect(page.locator("#about")).to_contain_text(detail)
        expect(page.locator("#tiles")).to_contain_text("1 / 2mobiles connected")
        sinrs = page.evaluate("plots.node[1].data[1]")
        assert sinrs[15] > 15 and sinrs[-1] is None, sinrs


def live_run(browser: Browser, out: Path) -> None:
    address = f"127.0.0.1:{free_port()}"
    flags = ["--quiet", "--realtime", "--duration", "forever", "--listen", address]
    with subprocess.Popen([DOT16, "run", str(SCENARIO), "--out", str(out), *flags]) as run:
        try:
            wait_for("the run answers", lambda: not report(address))
            with visit(browser, f"http://{address}/") as page:
                expect(page.locator(".badge")).to_have_text("Running")
                page.select_option("#picker", EAST)
                expect(page.locator("#heading")).not_to_have_text(page.text_content("#heading") or "", timeout=30_000)
                expect(page.locator("#table-Handovers")).to_contain_text(CAR, timeout=60_000)
                expect(page.locator("#picker")).to_have_value(EAST)
                subprocess.run([DOT16, "ctl", "pause", f"--api={address}"], check=True, stdout=subprocess.DEVNULL)
                expect(page.locator(".badge")).to_have_text("Paused", timeout=30_000)
        finally:
            run.terminate()
    with visit(browser, (out / "report.html").as_uri()) as page:
        expect(page.locator("#table-Handovers")).to_contain_text(CAR)
        expect(page.locator(".badge")).not_to_have_text("Running")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=[no_names])
        for test in (finished_run, broken_run, live_run):
            test(browser, Path(folder, test.__name__))
            print(f"{test.__name__}: ok")


if __name__ == "__main__":
    main()
