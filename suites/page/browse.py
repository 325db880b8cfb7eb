"""Checks that the page shows what the report says, with no console error and no outside request."""

import json
import os
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from playwright.sync_api import Browser, Page, expect, sync_playwright
from support import ROOT, free_port, report, wait_for

DOT16 = os.environ["DOT16"]
SCENARIO = Path(__file__).with_name("drive.toml")
CAR = "</script><img src=x>&amp;"
EAST = "<b>east</b>"
CALL_AND_DOWNLOAD = """
duration = "0.8s"
radio = { bandwidth = "5MHz" }
bs = [{ name = "tower" }]
ms = [{ name = "caller", position = [300, 0] }, { name = "loader", position = [0, 300] }]
flow = [
    { name = "call", ms = "caller", rate = "16kbps", packet = "40B" },
    { name = "ftp", ms = "loader", kind = "full-buffer" },
]
"""


@contextmanager
def visit(browser: Browser, url: str, refusals: int = 0) -> Iterator[Page]:
    """Opens a page, and fails afterwards if it logged more than the API's `refusals`, or asked anyone else."""
    page = browser.new_page(viewport={"width": 1400, "height": 1000})
    faults: list[str] = []
    requests: list[str] = []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert len(faults) == refusals and all("status of 40" in fault for fault in faults), faults
    assert {request.split("api/")[0] for request in requests} == {url}, requests


def set_cursor(page: Page, seconds: float) -> None:
    page.fill("#seconds", str(seconds))
    page.press("#seconds", "Enter")
    expect(page.locator("#readout h2")).to_have_text(f"At {seconds:.3f} s")


def strongest_bin(page: Page) -> tuple[float, float]:
    """Where the drawn downlink spectrum is highest, from 0 to 1, and by what share of the plot it tops its median."""
    drawn = page.locator("#spectrum polyline").first.get_attribute("points") or ""
    points = [[float(part) for part in point.split(",")] for point in drawn.split()]
    heights = [y for _, y in points]
    return heights.index(min(heights)) / len(points), (statistics.median(heights) - min(heights)) / 130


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
        assert abs(rates[-1] - 0.5) < 0.15 and sinrs[-1] is not None and mcs[-1] is not None, (
            rates,
            sinrs,
            mcs,
        )
        expect(page.locator("#ladder")).to_contain_text(re.compile("SCH.*RNG-REQ.*REG-RSP.*HO-IND.*handover"))
        expect(page.locator("#frame .key")).to_contain_text("data")
        assert page.locator("#constellations circle").count() > 30

        expect(page.locator("#distributions polyline")).to_have_count(4)
        expect(page.locator("#table-Applications td").nth(2)).to_have_text("be")
        expect(page.locator("#controls")).to_be_hidden()

        set_cursor(page, 0.5)
        expect(page.locator("#readout dd").first).to_have_text("west")
        expect(page.locator("#frame-title")).to_contain_text("west at 0.51")
        expect(page.locator("#spectrum")).to_contain_text("--detail")
        page.click("#later")
        page.reload()
        expect(page.locator("#readout h2")).to_have_text("At 0.505 s")
        chart = page.locator("#charts .u-over").first
        chart.click(position={"x": chart.evaluate("plot => 0.9 * plot.clientWidth"), "y": 20})
        expect(page.locator("#readout dd").first).to_have_text(EAST)
        expect(page.locator("#frame-title")).to_contain_text(EAST)
        page.select_option("#layer", "bands")
        expect(page.locator("#map-key")).to_contain_text("25 dB and over")

        page.locator("#table-Relays td").first.click()
        expect(page.locator("#picker")).to_have_value("hill")
        expect(page.locator("#ladder")).to_contain_text(
            re.compile("ranging codeword.*DLA message 1.*RNG_RSP2")
        )
        page.select_option("#picker", EAST)
        page.reload()
        expect(page.locator("#about")).to_have_text("on the air, serving 1")

        page.set_viewport_size({"width": 420, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def broken_run(browser: Browser, out: Path) -> None:
    jammed = ROOT / "orchestrator/tests/cases/reports/jammed.toml"
    flags = ["--quiet", "--in-process", "--detail=bad", "--set", "checks.served=ms.bad.state == connected"]
    subprocess.run([DOT16, "run", jammed, "--out", out, *flags], check=False, stderr=subprocess.DEVNULL)
    detail = json.loads((out / "report.json").read_text())["ms"]["bad"]["problem_detail"]
    with visit(browser, (out / "report.html").as_uri()) as page:
        assert page.locator("#problems td").all_inner_texts() == ["bad", "interference", detail]
        expect(page.locator("#checks tbody tr").first).to_contain_text(detail)
        expect(page.locator("#about")).to_contain_text(detail)
        expect(page.locator("#tiles")).to_contain_text("1 / 2mobiles connected")
        sinrs = page.evaluate("plots.node[1].data[1]")
        assert sinrs[15] > 15 and sinrs[-1] is None, sinrs
        assert page.evaluate("plots.node[0].data[1].at(-1)") is None
        expect(page.locator("#map .interferer")).to_have_count(1)

        set_cursor(page, 0.5)
        assert strongest_bin(page)[1] < 0.2 and page.locator("#harq .first").count() >= 8
        set_cursor(page, 1.5)
        place, prominence = strongest_bin(page)
        # The tone is 0.6 MHz above the carrier, and the bins span 5.6 MHz.
        assert abs(5.6 * (place - 0.5) - 0.6) < 0.05 and prominence > 0.3, (place, prominence)
        expect(page.locator("#readout")).to_contain_text(re.compile("no service.*interferers sendingj"))


def attempts_equal_the_report(browser: Browser, out: Path) -> None:
    """A fixed MCS that is too fast for the link needs retransmissions, which the cell counts too."""
    town = ROOT / "orchestrator/tests/cases/released/town.toml"
    flags = [
        "--quiet",
        "--in-process",
        "--detail=tower",
        "--set=air.dl_mcs=15",
        "--set=ms.car.position=[1800,0]",
    ]
    subprocess.run([DOT16, "run", town, "--out", out, *flags], check=False, stderr=subprocess.DEVNULL)
    resent = json.loads((out / "report.json").read_text())["bs"]["tower"]["dl_harq"]["retransmissions"]
    with visit(browser, (out / "report.html").as_uri()) as page:
        drawn = 0
        for seconds in (0.1, 0.3, 0.5):
            set_cursor(page, seconds)
            drawn += page.locator("#harq g:has(> text:has-text('DL')) .again").count()
        assert resent > 10 and drawn == resent, (drawn, resent)


def detail_has_every_frame(browser: Browser, out: Path) -> None:
    """A download beside a call whose bursts have no IEs of their own."""
    scenario = out.with_suffix(".toml")
    scenario.write_text(CALL_AND_DOWNLOAD)
    for allocation in ("persistent", "group"):
        flags = ["--quiet", "--in-process", f"--set=flow.call.allocation={allocation}", "--detail-from=0.5s"]
        subprocess.run([DOT16, "run", scenario, "--out", out / allocation, "--detail=caller", *flags], check=True)
        with visit(browser, (out / allocation / "report.html").as_uri()) as page:
            set_cursor(page, 0.6)
            # A packet every 20 ms, in the 200 ms that the chart spans.
            assert page.locator("#harq g:has(> text:has-text('DL')) .first").count() >= 10
    subprocess.run([DOT16, "run", scenario, "--out", out / "loader", "--detail=loader", *flags], check=True)
    with visit(browser, (out / "loader" / "report.html").as_uri()) as page:
        for seconds in (0.6, 0.605, 0.61):
            set_cursor(page, seconds)
            expect(page.locator("#frame-title")).to_contain_text(f"{seconds:.3f} s")
            expect(page.locator("#constellations figcaption").first).to_contain_text(f"{seconds:.3f} s")


def steered_run(browser: Browser, out: Path) -> None:
    address, token = f"127.0.0.1:{free_port()}", "the-token-of-this-test"
    flags = [
        "--quiet",
        "--in-process",
        "--paused",
        "--duration=forever",
        f"--listen={address}",
        "--set=event=[]",
    ]
    command = [DOT16, "run", str(SCENARIO), f"--out={out}", *flags]
    with subprocess.Popen(
        command, env=os.environ | {"DOT16_API_TOKEN": token}, stderr=subprocess.DEVNULL
    ) as run:
        try:
            wait_for("the run has paused", lambda: report(address)["emulated_s"] == 0)
            with visit(browser, f"http://{address}/", refusals=2) as page:

                def step(frames: int) -> Any:
                    """Steps by the page, and gives the car's part of the report."""
                    end = report(address)["emulated_s"] + 0.005 * frames
                    page.fill("#frames", str(frames))
                    page.click("#step")
                    expect(page.locator("#answer")).to_have_text(f"step at {end:.3f} s", timeout=60_000)
                    return report(address)["ms"][CAR]

                page.click("#step")
                expect(page.locator("#answer")).to_contain_text("needs its API token")
                assert report(address)["emulated_s"] == 0.005
                page.fill("#token", token)
                page.fill("#frames", "0")
                page.click("#step")
                expect(page.locator("#answer")).to_contain_text("frames must be")
                assert step(100)["serving"] == "west"

                page.select_option("#target", EAST)
                page.click("#handover")
                expect(page.locator("#answer")).to_contain_text("handover at 0.505 s")
                assert step(60)["serving"] == EAST

                page.click("#move")
                page.locator("#map .pick", has_text=EAST).click()
                expect(page.locator("#answer")).to_contain_text("move at")
                east, north = step(20)["position"]
                assert abs(east - 800) < 40 and abs(north) < 40, (east, north)

                page.click("#power-off")
                expect(page.locator("#answer")).to_contain_text("power-off at")
                assert step(20)["state"] == "off"
                for button, badge in [("Resume", "Running"), ("Pause", "Paused")]:
                    page.get_by_role("button", name=button).click()
                    expect(page.locator(".badge")).to_have_text(badge, timeout=30_000)
        finally:
            run.terminate()


def live_run(browser: Browser, out: Path) -> None:
    address = f"127.0.0.1:{free_port()}"
    flags = ["--quiet", "--realtime", "--duration", "forever", "--listen", address]
    with subprocess.Popen([DOT16, "run", str(SCENARIO), "--out", str(out), *flags]) as run:
        try:
            wait_for("the run answers", lambda: not report(address))
            with visit(browser, f"http://{address}/") as page:
                expect(page.locator(".badge")).to_have_text("Running")
                page.select_option("#picker", EAST)
                expect(page.locator("#heading")).not_to_have_text(
                    page.text_content("#heading") or "", timeout=30_000
                )
                expect(page.locator("#table-Handovers")).to_contain_text(CAR, timeout=60_000)
                expect(page.locator("#picker")).to_have_value(EAST)
                subprocess.run(
                    [DOT16, "ctl", "pause", f"--api={address}"], check=True, stdout=subprocess.DEVNULL
                )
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
        for test in (finished_run, broken_run, attempts_equal_the_report, detail_has_every_frame, steered_run, live_run):
            test(browser, Path(folder, test.__name__))
            print(f"{test.__name__}: ok")


if __name__ == "__main__":
    main()
