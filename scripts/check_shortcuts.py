#!/usr/bin/env python3
"""Runs 21 cells with the channel's shortcuts and with `tuning.exact`, and fails if the results lie too far apart.

The network is `evaluation`: fully loaded, lightly loaded, and with fractional reuse. See docs/channel.md.
"""

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

MOST_SINR_DB = 0.3
#: Each figure of the report's `total`, and the share by which it may differ.
MOST_SHARES = {"dl_mbps": 0.03, "ul_mbps": 0.03, "dl_edge_efficiency": 0.1, "ul_edge_efficiency": 0.1}
LOADS = ["full", "light", "fractional"]
Report = dict[str, Any]


def scenario(dot16: str, load: str) -> str:
    text = subprocess.run([dot16, "example", "evaluation"], check=True, capture_output=True, text=True).stdout
    text = text.partition("[checks]")[0]
    if load == "light":
        text = re.sub(r'kind = "full-buffer"(?=, direction)', 'rate = "20kbps"', text)
        text = text.replace('kind = "full-buffer"', 'rate = "100kbps", packet = "200B"')
    return text + ('[radio]\nreuse = "fractional"\n' if load == "fractional" else "")


def run(dot16: str, text: str, settings: list[str]) -> Report:
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "scenario.toml"), Path(folder, "out")
        file.write_text(text)
        options = [word for setting in settings for word in ("--set", setting)]
        subprocess.run([dot16, "run", file, "--in-process", "-q", "--out", out, *options], check=True)
        report: Report = json.loads((out / "report.json").read_text())
        return report


def compare(load: str, pairs: list[tuple[Report, Report]]) -> bool:
    """Prints how the default runs differ from the exact ones, and returns whether that is within the bounds."""
    levels = [
        (mobile["dl_sinr_db"], exact["ms"][name]["dl_sinr_db"])
        for default, exact in pairs
        for name, mobile in default["ms"].items()
    ]
    errors = [got - true for got, true in levels if got is not None and true is not None]
    apart = statistics.mean(map(abs, errors))
    print(f"{load}: the SINRs of {len(errors)} mobiles lie {apart:.2f} dB apart, {statistics.mean(errors):+.2f} dB in all")
    is_near = apart <= MOST_SINR_DB
    for figure, most in MOST_SHARES.items():
        got, true = (statistics.mean(pair[side]["total"][figure] for pair in pairs) for side in (0, 1))
        print(f"  {figure}: {got:.4g} against {true:.4g}" + (f", {got / true - 1:+.1%}" if true else ""), flush=True)
        is_near &= abs(got - true) <= most * true
    return is_near


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dot16", default="target/release/dot16", help="the binary")
    parser.add_argument("--seeds", type=int, default=1, help="how many seeds to average")
    parser.add_argument("--only", choices=LOADS, action="append", help="a load; by default all three")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for `dot16 run`")
    arguments = parser.parse_args()
    verdicts = []
    for load in arguments.only or LOADS:
        text, pairs = scenario(arguments.dot16, load), []
        for seed in range(1, arguments.seeds + 1):
            settings = [f"seed={seed}", *arguments.set]
            default = run(arguments.dot16, text, settings)
            pairs.append((default, run(arguments.dot16, text, [*settings, "tuning.exact=true"])))
        verdicts.append(compare(load, pairs))
    sys.exit(0 if all(verdicts) else "the shortcuts change more than they may")


if __name__ == "__main__":
    main()
