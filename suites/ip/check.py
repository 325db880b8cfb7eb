"""Runs ping and iperf3 through a relay and across a handover, between two network namespaces."""

import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

from support import free_port, report, wait_for

DOT16 = os.environ["DOT16"]
SCENARIO = Path(__file__).resolve().parent / "scenario.toml"
CAR, CORE = (f"dot16-{os.getpid()}-{end}" for end in ("car", "core"))
GATEWAY = "10.16.0.1"
RUN = [
    DOT16,
    "run",
    str(SCENARIO),
    "--set",
    f"tun.ip.namespace={CAR}",
    "--set",
    f"tun.ip.gateway_namespace={CORE}",
]
# IP and TCP with time stamps; IP and UDP.
TCP_HEADERS, UDP_HEADERS = 52, 28
PATIENCE_S = 120


def namespaces() -> set[str]:
    return {CAR, CORE} & set(subprocess.check_output(["ip", "netns", "list"], text=True).split())


class RealTraffic(unittest.TestCase):
    def setUp(self) -> None:
        self.out = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def start(self, *command: str) -> subprocess.Popen[str]:
        process = self.enterContext(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        self.addCleanup(process.terminate)
        return process

    def inside(self, namespace: str, command: str) -> subprocess.Popen[str]:
        return self.start("ip", "netns", "exec", namespace, *command.split())

    def output_of(self, process: subprocess.Popen[str]) -> str:
        output = process.communicate(timeout=PATIENCE_S)[0]
        self.assertEqual(process.returncode, 0, output)
        return output

    def ctl(self, *words: str) -> None:
        subprocess.run([DOT16, "ctl", "--api", self.api, *words], check=True, stdout=subprocess.DEVNULL)

    def await_start(self, run: subprocess.Popen[str]) -> None:
        wait_for("the run has begun", lambda: run.poll() is None and not (self.out / "events.jsonl").exists())

    def await_cell(self, cell: str) -> None:
        def is_served() -> bool:
            car = report(self.api)["ms"]["car"]
            return (car["state"], car["serving"]) == ("connected", cell)

        wait_for(f"{cell} serves the car", lambda: not is_served())

    def hand_over(self) -> None:
        """Makes both cells equally strong, orders the handover, and then fades the relay."""
        self.ctl("set-link", 'between=["tower","car"]', "loss=120dB")
        self.ctl("handover", "node=car", "to=tower")
        self.await_cell("tower")
        self.ctl("set-link", 'between=["hill","car"]', "loss=135dB")

    def iperf3(
        self, options: str, flow: str, headers: int, meanwhile: Callable[[], None] = lambda: None
    ) -> Any:
        """Runs it, and holds its rate against the payload that the report counts in the same time."""
        server = self.inside(CORE, "iperf3 --server --one-off")
        listeners = "ss --no-header --listening --tcp"
        wait_for("iperf3 listens", lambda: not self.output_of(self.inside(CORE, listeners)))
        before = report(self.api)["flow"][flow]
        client = self.inside(CAR, f"iperf3 --json --client {GATEWAY} {options}")
        wait_for("it flows", lambda: report(self.api)["flow"][flow]["delivered"] <= before["delivered"] + 20)
        meanwhile()
        received = json.loads(self.output_of(client))["end"]["sum_received"]
        self.output_of(server)
        after = report(self.api)["flow"][flow]
        packets, octets = (after[count] - before[count] for count in ("delivered", "delivered_bytes"))
        reported = 8 * (octets - headers * packets) / received["seconds"]
        print(f"iperf3 {options}: {received['bits_per_second']:.0f} bit/s; the report: {reported:.0f} bit/s")
        self.assertAlmostEqual(received["bits_per_second"] / reported, 1, delta=0.05)
        return received

    def test_ping_and_iperf3_cross_a_relay_and_a_handover(self) -> None:
        self.api = f"127.0.0.1:{free_port()}"
        run = self.start(*RUN, "--listen", self.api, "--out", str(self.out))
        self.await_start(run)
        self.await_cell("hill")

        def ping(count: int) -> subprocess.Popen[str]:
            # With a deadline, ping sends until it has that many replies.
            return self.inside(CAR, f"ping -n -i 0.1 -c {count} -w {PATIENCE_S} {GATEWAY}")

        round_trips = re.findall(r"time=([\d.]+)", self.output_of(ping(5)))
        self.assertGreater(min(map(float, round_trips)), 10, "two hops each way take at least two frames")
        self.iperf3("--reverse --window 16K --bytes 600K", "ip-down", TCP_HEADERS)
        upload = self.iperf3("--udp --bitrate 60K --length 200 --time 5", "ip-up", UDP_HEADERS)
        self.assertEqual(upload["lost_packets"], 0)
        self.await_cell("hill")

        pinging = ping(20)
        self.iperf3("--reverse --window 16K --bytes 1500K", "ip-down", TCP_HEADERS, self.hand_over)
        self.assertEqual(
            re.findall(r"icmp_seq=(\d+)", self.output_of(pinging))[:20], [str(n) for n in range(1, 21)]
        )

        self.ctl("stop")
        print(self.output_of(run))
        self.assertEqual(namespaces(), set())

    def test_a_killed_run_leaves_no_namespace(self) -> None:
        run = self.start(*RUN, "--out", str(self.out))
        self.await_start(run)
        self.assertEqual(namespaces(), {CAR, CORE})
        run.kill()
        wait_for("the namespaces are gone", namespaces)

    def test_without_the_privilege_the_error_says_what_is_needed(self) -> None:
        powerless = ["setpriv", "--bounding-set=-net_admin,-sys_admin", *RUN, "--out", str(self.out)]
        done = subprocess.run(powerless, capture_output=True, text=True, timeout=PATIENCE_S, check=False)
        self.assertEqual(done.returncode, 2)
        self.assertIn("CAP_NET_ADMIN", done.stderr)
        self.assertEqual(namespaces(), set())


if __name__ == "__main__":
    if os.geteuid() != 0:
        variables = [f"{name}={os.environ[name]}" for name in ("DOT16", "PYTHONPATH")]
        os.execvp("sudo", ["sudo", *variables, sys.executable, "-B", __file__])
    unittest.main()
