"""Runs dot16 and its peers in turn, and prints their medians and ratios as Markdown tables.

Needs the Debian packages in bench/packages. Exits with 1 if a scenario fails its checks while timed.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

try:
    import broker
    import peers
except ImportError as missing:
    sys.exit(f"{missing}: install the Debian packages in bench/packages")

ROOT = Path(__file__).resolve().parent.parent
ERROR_SNR_DB = 2.0
ERROR_BLOCKS = 50_000

Figures = Iterator[tuple[str, float]]

# Each network: its scenario, and what is set in that. 21-cells has bench-57's density, and its checks in proportion.
NETWORKS = {
    **{name: (name, []) for name in ("bench-1", "bench-8", "bench-80", "bench-7x10", "bench-57")},
    "21-cells": (
        "bench-57",
        [
            "bs.site.sites=7",
            "ms.user.count=210",
            "ms.user.radius=2082m",
            "checks.most_enter=group.user.entered >= 204",
            "checks.downlink=total.dl_mbps >= 121",
            "checks.uplink=total.ul_mbps >= 24",
        ],
    ),
}
PARTS = {
    "small": ["bench-1", "bench-8"],
    "large": ["bench-80", "bench-8", "bench-7x10"],
    "scale": ["21-cells", "bench-57"],
    "kernels": ["kernels"],
}

# Each row: our figure, the figure that it is held against (or none), their unit, and the ratio's target.
ROWS = [
    ("bench-1", "tuned broker for 1", "CPU-s/s", "<= 0.75"),
    ("bench-1 memory", "", "MB", "<= 100"),
    ("bench-8", "tuned broker for 8", "CPU-s/s", "<= 0.48"),
    ("bench-8 pace", "", "x real time", ">= 1.3"),
    ("bench-80", "bench-8", "CPU-s/s", "<= 10"),
    ("bench-80 memory a mobile", "", "MB", "<= 10"),
    ("bench-7x10", "tuned broker for 8", "CPU-s/s", "<= 4.5"),
    ("bench-7x10 load", "", "busy cores", ">= 1.7"),
    ("bench-57", "tuned broker for 8", "CPU-s/s", "<= 60"),
    ("bench-57 memory", "", "MB", "<= 2000"),
    ("bench-57 load", "", "busy cores", ">= 1.7"),
    ("bench-57 a mobile", "21-cells a mobile", "CPU-s/s", "<= 1.25"),
    ("Ped-B, an antenna pair", "selective_fading_model", "Msample/s", ">= 1000"),
    ("Ped-B, an antenna pair", "static fft_filter_ccc", "Msample/s", ">= 10"),
    ("Ped-B with noise and packing", "static fft_filter_ccc", "Msample/s", ""),
    ("Viterbi, 48 bits", "gr-fec cc_decoder, 48 bits", "Mbit/s", ">= 1"),
    ("Viterbi block errors", "libosmocore", f"% at {ERROR_SNR_DB:g} dB", "<= 1"),
    ("CTC, 4 iterations, 4800 bits", "gr-fec cc_decoder, 4800 bits", "Mbit/s", ">= 1.5"),
]


class Bench:
    """The measurements. Each alternates between us and a peer."""

    def __init__(self, dot16: Path, kernels: Path) -> None:
        self.dot16, self.kernel_binary = dot16, kernels
        self.failed: set[str] = set()

    def network(self, name: str) -> Figures:
        terminals = 1 if name == "bench-1" else 8
        yield f"tuned broker for {terminals}", broker.cost(terminals)
        scenario, settings = NETWORKS[name]
        with tempfile.TemporaryDirectory() as out:
            command = [str(self.dot16), "run", str(ROOT / "scenarios" / f"{scenario}.toml"), "--out", out, "--quiet"]
            command += [f"--set={setting}" for setting in settings]
            status = subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode
            if status not in (0, 1):
                sys.exit(f"{name} ended with status {status}")
            report = json.loads(Path(out, "report.json").read_text())
        if status:
            self.failed.add(name)
        host = report["host"]
        yield name, host["cpu_s"] / report["emulated_s"]
        yield f"{name} a mobile", host["cpu_s"] / report["emulated_s"] / len(report["ms"])
        yield f"{name} memory", host["peak_rss_mb"]
        yield f"{name} memory a mobile", host["peak_rss_mb"] / len(report["ms"])
        yield f"{name} pace", host["realtime_factor"]
        yield f"{name} load", host["cpu_s"] / host["wall_s"]

    def kernel(self, name: str, given: bytes = b"") -> bytes:
        return subprocess.check_output([self.kernel_binary, name], input=given)

    def kernels(self) -> Figures:
        yield "selective_fading_model", peers.fading_model() / 1e6
        # The peers only filter, and are timed less their flowgraph. So ours is also given less a silent link.
        whole, idle = (float(self.kernel(name)) / 1e6 for name in ("ped-b", "idle"))
        yield "Ped-B, an antenna pair", 1 / (1 / whole - 1 / idle)
        yield "Ped-B with noise and packing", whole
        yield "static fft_filter_ccc", peers.static_filter() / 1e6
        yield "Viterbi, 48 bits", float(self.kernel("viterbi")) / 1e6
        yield "gr-fec cc_decoder, 48 bits", peers.viterbi(48, tail_biting=True) / 1e6
        yield "CTC, 4 iterations, 4800 bits", float(self.kernel("turbo")) / 1e6
        yield "gr-fec cc_decoder, 4800 bits", peers.viterbi(4800, tail_biting=False) / 1e6
        ours, theirs = peers.block_errors(
            lambda soft: self.kernel("decode", soft), ERROR_SNR_DB, ERROR_BLOCKS
        )
        yield "Viterbi block errors", 100 * ours / ERROR_BLOCKS
        yield "libosmocore", 100 * theirs / ERROR_BLOCKS


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def network_table(medians: dict[str, float]) -> Iterator[str]:
    timed = [name for name in NETWORKS if name in medians]
    if timed:
        yield "| network | CPU-s/s | memory, MB | busy cores | x real time |"
        yield "|---|---|---|---|---|"
        for name in timed:
            figures = (rounded(medians[name + figure]) for figure in ("", " memory", " load", " pace"))
            yield "| " + " | ".join([name, *figures]) + " |"
        yield ""


def table(medians: dict[str, float]) -> Iterator[str]:
    yield "| work | unit | dot16 | against | its figure | ratio | target | met |"
    yield "|---|---|---|---|---|---|---|---|"
    for work, peer, unit, target in ROWS:
        if work not in medians or (peer and peer not in medians):
            continue
        judged = medians[work] / medians.get(peer, 1)
        comparison = [peer, rounded(medians[peer]), rounded(judged)] if peer else ["", "", ""]
        met = ""
        if target:
            relation, bound = target.split()
            met = "yes" if (judged <= float(bound) if relation == "<=" else judged >= float(bound)) else "no"
        yield "| " + " | ".join([work, unit, rounded(medians[work]), *comparison, target, met]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument("--only", choices=[*PARTS, *NETWORKS], action="append", help="run this; may be repeated")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each side gets (default: 3)")
    parser.add_argument(
        "--binaries", type=Path, help="a folder with dot16 and dot16-kernels, instead of building"
    )
    parser.add_argument("--dot16", type=Path, help="the binary to time, instead of that folder's or a new build")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    works = dict.fromkeys(work for name in arguments.only or PARTS for work in PARTS.get(name, [name]))
    if arguments.binaries is None and (arguments.dot16 is None or "kernels" in works):
        subprocess.run(["cargo", "build", "--release", "--bins"], cwd=ROOT, check=True)
    folder = (arguments.binaries or ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release").absolute()
    bench = Bench((arguments.dot16 or folder / "dot16").absolute(), folder / "dot16-kernels")
    for binary in {bench.kernel_binary if work == "kernels" else bench.dot16 for work in works}:
        if not (binary.is_file() and os.access(binary, os.X_OK)):
            parser.error(f"there is no program {binary}")

    samples = defaultdict(list)
    for turn in range(1, arguments.rounds + 1):
        for work in works:
            for name, value in bench.kernels() if work == "kernels" else bench.network(work):
                samples[name].append(value)
                print(f"round {turn}: {name}: {rounded(value)}", file=sys.stderr)
    medians = {name: statistics.median(values) for name, values in samples.items()}
    print("\n".join([*network_table(medians), *table(medians)]))
    if bench.failed:
        sys.exit(f"These failed their checks while timed: {', '.join(sorted(bench.failed))}")


if __name__ == "__main__":
    main()
