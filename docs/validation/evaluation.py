#!/usr/bin/env python3
"""Runs the evaluation of docs/validation.md: prints its table, and redraws its distributions."""

import argparse
import csv
import json
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
BROKEN = 2  # The least exit status of a sweep that did not finish.
ANTENNAS = "bs.site.antennas"
FIGURES = ["dl_efficiency", "dl_edge_efficiency", "ul_efficiency", "ul_edge_efficiency"]
#: A scheduler is fair if at most each of these shares of the mobiles get under that share of the mean throughput.
FAIRNESS = [0.1, 0.2, 0.5]
#: Each plot, and the path of the report whose distribution it shows.
PLOTS = {"down": "flow.*-down-*.goodput_mbps", "up": "flow.*-up-*.goodput_mbps", "sinr": "ms.*.dl_sinr_db"}
Report = dict[str, Any]


def sweep(args: argparse.Namespace, folder: Path) -> dict[str, list[Report]]:
    """The reports for each number of antennas. Runs that `folder` already holds are not repeated."""
    command = [args.dot16, "sweep", "evaluation", f"--vary={ANTENNAS}={args.antennas}", f"--seeds={args.seeds}"]
    command += [f"--set=bs.site.sites={args.sites}", f"--out={folder}", *(f"--cdf={path}" for path in PLOTS.values())]
    if subprocess.run(command, check=False, stdout=sys.stderr).returncode >= BROKEN:
        sys.exit(f"{' '.join(command)} failed")
    reports = defaultdict(list)
    with (folder / "sweep.csv").open(newline="") as table:
        for row in csv.DictReader(table):
            reports[row[ANTENNAS]].append(json.loads((folder / row["report"]).read_text()))
    return reports


def fairness(reports: list[Report], direction: str) -> str:
    """The percentages of the mobiles that get under each share of the mean."""
    flows = [flow for report in reports for name, flow in report["flow"].items() if f"-{direction}-" in name]
    rates = [flow["goodput_mbps"] or 0.0 for flow in flows]
    under = [sum(rate < share * statistics.mean(rates) for rate in rates) / len(rates) for share in FAIRNESS]
    verdict = "" if all(got <= share for got, share in zip(under, FAIRNESS)) else " **unfair**"
    return ", ".join(f"{100 * got:.0f}" for got in under) + verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dot16", default="dot16", help="the binary to run")
    parser.add_argument("--sites", choices=["7", "19"], default="7")
    parser.add_argument("--antennas", default="2,4", help="at each cell, with commas between")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("results"), help="where the runs are kept")
    args = parser.parse_args()
    folder = args.out / f"evaluation-{args.sites}"
    for antennas, reports in sweep(args, folder).items():
        means = [f"{statistics.mean(report['total'][figure] for report in reports):.3f}" for figure in FIGURES]
        print("|", " | ".join([args.sites, antennas, *means, fairness(reports, "down"), fairness(reports, "up")]), "|")
    if args.sites == "7":
        for name, path in PLOTS.items():
            shutil.copy(folder / f"cdf-{path.replace('*', 'all')}.svg", HERE / f"evaluation-{name}.svg")


if __name__ == "__main__":
    main()
