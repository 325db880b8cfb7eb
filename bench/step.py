#!/usr/bin/env python3
"""Prints what a step of one frame with its observation adds to that frame, for the 8 mobiles of bench-8.

Two runs of the same frames take turns: one goes a frame at a time, and the other in one step.
"""

import argparse
import os
import statistics
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.dont_write_bytecode = True
sys.path.insert(0, str(ROOT / "python"))

import dot16

ENTRY_FRAMES = 120
FRAMES = 40


def cost(run: dot16.Run, steps: int) -> tuple[float, float]:
    """Wall time and CPU time, with this program's, in milliseconds a frame."""
    theirs, ours, wall = run.report()["host"]["cpu_s"], time.process_time(), time.perf_counter()
    for _ in range(steps):
        run.step(FRAMES // steps)
    wall, ours = time.perf_counter() - wall, time.process_time() - ours
    theirs = run.report()["host"]["cpu_s"] - theirs
    return 1e3 * wall / FRAMES, 1e3 * (ours + theirs) / FRAMES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dot16", type=Path, default=ROOT / "target/release/dot16", help="the binary to time")
    parser.add_argument("--rounds", type=int, default=15, help=f"turns of {FRAMES} frames (default: 15)")
    parser.add_argument("--processes", action="store_true", help="give each node its own process")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    os.environ["DOT16"] = str(arguments.dot16.absolute())

    def start() -> dot16.Run:
        run = dot16.Run("bench-8", duration="forever", in_process=not arguments.processes)
        run.step(ENTRY_FRAMES)
        return run

    with start() as stepped, start() as whole:
        turns = [(cost(stepped, FRAMES), cost(whole, 1)) for _ in range(arguments.rounds)]
    for index, clock in enumerate(("wall", "CPU")):
        added = statistics.median(one[index] - other[index] for one, other in turns)
        frame = statistics.median(other[index] for _, other in turns)
        print(f"{clock} time: a step adds {added:.2f} ms to a frame of {frame:.2f} ms")


if __name__ == "__main__":
    try:
        main()
    except dot16.Error as error:
        sys.exit(str(error))
