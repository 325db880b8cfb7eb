#!/usr/bin/env python3
"""Measures every figure of docs/validation.md but the evaluation again, and redraws its plots."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
SEEDS = (1, 2)
BROKEN = 2  # The least exit status of a run that did not finish.


def values(node: Any, path: Sequence[str]) -> list[Any]:
    """What a report holds at `path`, in which `*` stands for every name."""
    if not path:
        return [node]
    children = node.values() if path[0] == "*" else [node[path[0]]]
    return [value for child in children for value in values(child, path[1:])]


def span(found: Sequence[Any]) -> str:
    numbers = [value for value in found if value is not None]
    ends = sorted({min(numbers), max(numbers)}) if numbers else []
    text = " to ".join(f"{end:.4g}" for end in ends)
    return text if len(numbers) == len(found) else f"{text} (missing in {len(found) - len(numbers)})"


def measure(dot16: str, title: str, scenario: str, settings: Sequence[str], paths: Sequence[str]) -> None:
    """Prints the least and greatest value at each path, over the seeds."""
    reports = []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            command = [dot16, "run", scenario, "--quiet", "--in-process", f"--seed={seed}", f"--out={folder}"]
            command += [f"--set={setting}" for setting in settings]
            run = subprocess.run(command, check=False, capture_output=True, text=True)
            if run.returncode >= BROKEN:
                sys.exit(f"{' '.join(command)} failed:\n{run.stderr}")
            reports.append(json.loads(Path(folder, "report.json").read_text()))
    print(title)
    for path in paths:
        found = [value for report in reports for value in values(report, path.split("."))]
        print(f"  {path}: {span(found)}", flush=True)


def networks(dot16: str) -> None:
    handover, one_mobile = str(HERE / "handover.toml"), str(HERE / "one-mobile.toml")
    paths = ["ms.user.handovers", "ms.user.max_interruption_ms", "total.lost"]
    for carrier in ("2.5GHz", "2.52GHz", "3.5GHz"):
        measure(dot16, f"handover to {carrier}", handover, [f"bs.east.frequency={carrier}"], paths)

    paths = ["ms.user.entries", "ms.user.timing_advance_us", "flow.down.goodput_mbps", "flow.up.goodput_mbps"]
    for speed in (3, 120, 350):
        measure(dot16, f"{speed} km/h", one_mobile, [f"ms.user.speed={speed}km/h"], paths)
    for km in (5, 30, 100):
        settings = ["channel.path_loss=free-space", f"ms.user.position=[{km * 1000}, 0]"]
        measure(dot16, f"{km} km", one_mobile, settings, paths)

    measure(dot16, "relay entry", "relay", [], ["rs.*.entry_frames"])
    for sharing in ("false", "true"):
        settings = [f"relay_zone.sharing={sharing}"]
        measure(dot16, f"four relays, sharing {sharing}", "beamforming", settings, ["total.goodput_mbps"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dot16", default="dot16", help="the binary to run")
    parser.add_argument("--networks-only", action="store_true", help="skip the link-level studies")
    args = parser.parse_args()
    try:
        if not args.networks_only:
            subprocess.run([args.dot16, "link", "validate", f"--out={HERE}"], check=True)
        networks(args.dot16)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"cannot run {args.dot16}: {error}")


if __name__ == "__main__":
    main()
