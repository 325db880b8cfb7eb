"""The installed package, as a researcher uses it. The working folder holds the examples and what they printed."""

import os
import signal
import subprocess
import sys
import time
import unittest
import warnings
from pathlib import Path

import dot16
import dot16.gym
import gymnasium
import pandas
from gymnasium.utils.env_checker import check_env

DOT16 = os.environ["DOT16"]
QUEUES = "examples/queues.toml"
SHORT = {"duration": "0.3s", "warmup": None}


def printed(example: str) -> dict[str, dict[str, float]]:
    lines = (line.split() for line in Path(f"{example}.txt").read_text().splitlines())
    return {name: {key: float(it) for key, it in (pair.split("=") for pair in pairs)} for name, *pairs in lines}


def is_running(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Examples(unittest.TestCase):
    def test_the_rule_makes_fewer_ping_pongs_and_no_more_outage(self) -> None:
        rule, plain = printed("handover_rule").values()
        self.assertGreater(rule["handovers"], 0)
        self.assertLess(rule["ping_pongs"], plain["ping_pongs"])
        self.assertLessEqual(rule["outage_ms"], plain["outage_ms"])

    def test_max_weight_lowers_the_worst_latency(self) -> None:
        weighted, plain = printed("max_weight").values()
        self.assertLess(max(weighted.values()), max(plain.values()))


class Runs(unittest.TestCase):
    def test_a_program_and_its_replay_give_one_digest(self) -> None:
        def steer(out: str, in_process: bool) -> str:
            with dot16.Run(QUEUES, set=SHORT, out=out, in_process=in_process) as run:
                run.do_all([{"do": "set-flow", "flow": "video", "rate": "3Mbps"}])
                run.do("configure", node="tower", power="43dBm", scheduler="round-robin")
                events = []
                for observation in run.steps(frames=2):
                    run.do("set-weight", node="far", weight=observation["ms"]["far"]["dl_backlog_bytes"] / 7e3)
                    events += run.events()
                events += run.events()
                self.assertEqual(events, run.events(after=0))
            self.assertTrue(run.report()["complete"])
            return str(run.report()["digest"])

        digest = steer("first", in_process=True)
        self.assertEqual(steer("second", in_process=False), digest)
        subprocess.run([DOT16, "run", "first/replay.toml", "--in-process", "-q", "--out=replay"], check=True)
        self.assertIn(f'"digest": "{digest}"', Path("replay/report.json").read_text())
        with dot16.Run(QUEUES, set=SHORT) as untouched:
            untouched.step(frames=1000)
        self.assertNotEqual(untouched.report()["digest"], digest)

    def test_errors_and_warnings_carry_the_products_message(self) -> None:
        with self.assertRaisesRegex(dot16.Refused, "did you mean `speed`"):
            dot16.Run(QUEUES, set={"ms.far.sped": "3km/h"})
        with self.assertWarnsRegex(UserWarning, "`height` of `far` has no effect"):
            run = dot16.Run(QUEUES, set={"ms.far.height": "3m", "ms.far.position": [500, 0]})
        with run, self.assertRaisesRegex(dot16.Refused, "`far` is on already"):
            run.do("power-on", node="far")
        with self.assertRaises(dot16.Ended):
            run.step()

    def test_a_program_attaches_to_a_run_and_leaves_it_running(self) -> None:
        command = [DOT16, "run", QUEUES, "--in-process", "--listen=127.0.0.1:0", "--paused", "--stop-at-eof", "-q"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as owner:
            assert owner.stderr
            address = owner.stderr.readline().split()[-1]
            with dot16.Run.attach(address) as guest:
                guest.do("pause")
                observation = guest.step(frames=40)
            self.assertEqual(observation["ms"]["near"]["serving"], "tower")
            with dot16.Run.attach(address) as guest:
                self.assertEqual(guest.observe(), observation)
            owner.communicate()

    def test_no_process_outlives_a_program_that_is_killed(self) -> None:
        program = (
            f"import dot16, time; run = dot16.Run({QUEUES!r}, in_process=False);"
            "run.step(); print(*run.report()['host']['processes'].values(), flush=True); time.sleep(600)"
        )
        environment = {**os.environ, "TMPDIR": os.getcwd()}
        with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, env=environment) as python:
            assert python.stdout
            pids = [int(pid) for pid in python.stdout.readline().split()]
            were_running = [is_running(pid) for pid in pids]
            python.send_signal(signal.SIGKILL)
        self.assertEqual(were_running, [True] * 5)
        deadline = time.monotonic() + 120
        while any(map(is_running, pids)):
            self.assertLess(time.monotonic(), deadline, "a process is left")
            time.sleep(0.05)


class Tools(unittest.TestCase):
    def test_pandas_takes_a_sweep_and_its_reports(self) -> None:
        sweep = ["sweep", QUEUES, "--vary=ms.far.enabled=true,false", "--set=warmup=", "--duration=0.3s", "--out=sweep"]
        subprocess.run([DOT16, *sweep], check=True, capture_output=True)
        runs = pandas.DataFrame(dot16.sweep_rows("sweep"))
        self.assertEqual(list(runs["ms.far.enabled"]), [True, False])
        self.assertEqual(list(runs["flow.video.sent"].isna()), [False, True])
        flows = pandas.DataFrame(dot16.report_rows(Path("sweep", runs["report"][0]))).set_index("name")
        self.assertEqual(flows["latency_ms.p95"]["download"], runs["flow.download.latency_ms.p95"][0])

    def test_the_environment_passes_gymnasiums_checker(self) -> None:
        environment = gymnasium.make("dot16/Scheduler-v0", scenario=QUEUES, frames=30, set=SHORT)
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            check_env(environment.unwrapped)

        def episode(weights: list[float]) -> float:
            environment.reset(seed=1)
            steps = [environment.step(weights) for _ in range(2)]
            self.assertEqual([step[3] for step in steps], [False, True])
            return sum(float(step[1]) for step in steps)

        self.assertGreater(episode([1, 0]), 2 * episode([0, 1]))
        environment.close()


if __name__ == "__main__":
    unittest.main()
