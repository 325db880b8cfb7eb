"""Runs dot16 and its peers in turn, and prints their medians and ratios as a Markdown table.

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
LARGE_BUFFER = 131_072
ERROR_SNR_DB = 2.0
ERROR_BLOCKS = 50_000

Figures = Iterator[tuple[str, float]]

# Each row: our figure, the figure that it is held against (or none), their unit, and the ratio's target.
ROWS = [
    ("bench-1", "broker, 1 terminal", "CPU-s/s", "<= 1"),
    ("bench-1", "broker with large buffers, 1 terminal", "CPU-s/s", ""),
    ("bench-1 memory", "", "MB", "<= 100"),
    ("bench-8", "broker, 8 terminals", "CPU-s/s", "<= 0.7"),
    ("bench-8", "broker with large buffers, 8 terminals", "CPU-s/s", ""),
    ("bench-8 pace", "", "x real time", ">= 1"),
    ("bench-80", "bench-8", "CPU-s/s", "<= 10"),
    ("bench-80 memory a mobile", "", "MB", "<= 10"),
    ("bench-7x10", "broker, 8 terminals", "CPU-s/s", "<= 8"),
    ("bench-7x10 load", "", "busy cores", ">= 1.7"),
    ("Ped-B, an antenna pair", "selective_fading_model", "Msample/s", ">= 1000"),
    ("Ped-B, an antenna pair", "static fft_filter_ccc", "Msample/s", ">= 10"),
    ("Ped-B with noise and packing", "static fft_filter_ccc", "Msample/s", ""),
    ("Viterbi, 48 bits", "gr-fec cc_decoder, 48 bits", "Mbit/s", ">= 1"),
    ("Viterbi block errors", "libosmocore", f"% at {ERROR_SNR_DB:g} dB", "<= 1"),
    ("CTC, 4 iterations, 4800 bits", "gr-fec cc_decoder, 4800 bits", "Mbit/s", ">= 1"),
]


class Bench:
    """The measurements. Each of the `PARTS` alternates between us and a peer."""

    PARTS = ("small", "large", "kernels")

    def __init__(self, binaries: Path) -> None:
        self.binaries = binaries
        self.failed: set[str] = set()

    def scenario(self, name: str) -> Figures:
        with tempfile.TemporaryDirectory() as out:
            source = str(ROOT / "scenarios" / f"{name}.toml")
            command = [str(self.binaries / "dot16"), "run", source, "--out", out, "--quiet"]
            status = subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode
            if status not in (0, 1):
                sys.exit(f"{name} ended with status {status}")
            report = json.loads(Path(out, "report.json").read_text())
        if status:
            self.failed.add(name)
        host = report["host"]
        yield name, host["cpu_s"] / report["emulated_s"]
        yield f"{name} memory", host["peak_rss_mb"]
        yield f"{name} memory a mobile", host["peak_rss_mb"] / len(report["ms"])
        yield f"{name} pace", host["realtime_factor"]
        yield f"{name} load", host["cpu_s"] / host["wall_s"]

    def kernel(self, name: str, given: bytes = b"") -> bytes:
        return subprocess.check_output([self.binaries / "dot16-kernels", name], input=given)

    def small(self) -> Figures:
        for terminals, label in ((1, "1 terminal"), (8, "8 terminals")):
            yield f"broker, {label}", broker.cost(terminals)
            yield from self.scenario(f"bench-{terminals}")
            yield f"broker with large buffers, {label}", broker.cost(terminals, LARGE_BUFFER)

    def large(self) -> Figures:
        yield from self.scenario("bench-80")
        yield from self.scenario("bench-8")
        yield from self.scenario("bench-7x10")
        yield "broker, 8 terminals", broker.cost(8)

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
    parser.add_argument("--only", choices=Bench.PARTS, action="append", help="run this part; may be repeated")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each side gets (default: 3)")
    parser.add_argument(
        "--binaries", type=Path, help="a folder with dot16 and dot16-kernels, instead of building"
    )
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if arguments.binaries is None:
        subprocess.run(["cargo", "build", "--release", "--bins"], cwd=ROOT, check=True)
    bench = Bench(arguments.binaries or ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release")

    samples = defaultdict(list)
    for turn in range(1, arguments.rounds + 1):
        for part in arguments.only or Bench.PARTS:
            for name, value in getattr(bench, part)():
                samples[name].append(value)
                print(f"round {turn}: {name}: {rounded(value)}", file=sys.stderr)
    print("\n".join(table({name: statistics.median(values) for name, values in samples.items()})))
    if bench.failed:
        sys.exit(f"These failed their checks while timed: {', '.join(sorted(bench.failed))}")


if __name__ == "__main__":
    main()
