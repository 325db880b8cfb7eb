"""Has SUMO drive 50 vehicles, and runs its output unedited: in metres, and packed in degrees."""

import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

VEHICLES = 50
# The run covers half a second of the simulation, in which vehicles both arrive and leave.
START_S, DURATION_S = 24.7, 0.5
ORIGIN = (48.0, 11.0)
SCENARIO = f"""
duration = "{DURATION_S}s"
origin = {list(ORIGIN)}
radio.bandwidth = "5MHz"
channel.fading = "none"
bs = [{{ name = "tower", position = [150, 100] }}]
"""


def run(*command: str) -> None:
    done = subprocess.run(command, check=False, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"


def simulate() -> None:
    """A road of 10 lanes and 335 m, on a map whose [0, 0] is at the origin."""
    Path("nodes.xml").write_text('<nodes><node id="a" x="11" y="48"/><node id="b" x="11.0045" y="48"/></nodes>')
    Path("edges.xml").write_text('<edges><edge id="road" from="a" to="b" numLanes="10" speed="14"/></edges>')
    flow = f'id="car" from="road" to="road" begin="0" period="0.51" number="{VEHICLES}"'
    Path("routes.xml").write_text(f'<routes><flow {flow} departLane="free" departSpeed="max"/></routes>')
    projection = "+proj=tmerc +lat_0=48 +lon_0=11 +R=6371000"
    plain = ["--xml-validation=never"]
    run("netconvert", *plain, "-n", "nodes.xml", "-e", "edges.xml", "--proj", projection, "-o", "net.xml")
    sumo = ["sumo", *plain, "-n", "net.xml", "-r", "routes.xml", "--step-length=0.1", "--end=30"]
    run(*sumo, "--fcd-output=fcd.xml")
    run(*sumo, "--fcd-output=geo.xml.gz", "--fcd-output.geo")


def emulate(trace: str, keys: str) -> dict:
    Path("town.toml").write_text(f'{SCENARIO}ms = [{{ name = "car", trace = "{trace}", {keys} }}]')
    run(os.environ["DOT16"], "run", "town.toml", "--in-process", "--out=out")
    return dict(json.loads(Path("out/report.json").read_text())["ms"])


def main() -> None:
    simulate()
    steps = {
        float(step.attrib["time"]): {it.attrib["id"]: (float(it.attrib["x"]), float(it.attrib["y"])) for it in step}
        for step in ElementTree.parse("fcd.xml").getroot()
    }
    everyone = list(dict.fromkeys(name for step in steps.values() for name in step))
    assert len(everyone) == VEHICLES, everyone
    assert len(emulate("fcd.xml", 'trace_start = "0s"')) == VEHICLES

    first, last = steps[START_S], steps[round(START_S + DURATION_S - 0.1, 1)]
    assert first.keys() - last.keys() and last.keys() - first.keys(), "nobody arrives or nobody leaves"
    names = [name for name in everyone if any(name in step for time, step in steps.items() if time >= START_S)]
    for trace in ["fcd.xml", "geo.xml.gz"]:
        mobiles = dict(zip(names, emulate(trace, f'trace_start = "{START_S}s"').values(), strict=True))
        assert {name for name, mobile in mobiles.items() if mobile["state"] != "off"} == last.keys()
        # The report's positions may be a tenth of a second old.
        error_m = max(math.dist(mobiles[name]["position"], position) for name, position in last.items())
        connected = sum(mobile["state"] == "connected" for mobile in mobiles.values())
        print(f"{trace}: {len(last)} on the road, {connected} connected, at most {error_m:.2f} m from SUMO's place")
        assert error_m < 2 and connected > len(last) / 2


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
