"""Runs the demo beside a real Prometheus with the shipped configuration, and compares what each says."""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from functools import reduce
from pathlib import Path

from monitoring import empty_panels, query, targets_down, unconnected
from support import ROOT, free_port, get, report, wait_for

DOT16 = os.environ["DOT16"]
# Each series, and its place in the report. `{}` stands for the node or the flow.
COUNTERS = {
    "dot16_emulated_seconds_total": "emulated_s",
    'sum(dot16_handovers_total{outcome="completed"})': "total.handovers",
    "dot16_flow_sent_packets_total": "flow.{}.sent",
    "dot16_flow_delivered_packets_total": "flow.{}.delivered",
    "dot16_flow_delivered_bytes_total": "flow.{}.delivered_bytes",
    "dot16_flow_transfers_total": "flow.{}.transfers",
    "dot16_flow_tcp_retransmissions_total": "flow.{}.tcp_retransmissions",
    "dot16_flow_mos": "flow.{}.mos",
    "dot16_flow_lost_packets": "flow.{}.lost",
    'dot16_cell_connected{role="bs"}': "bs.{}.connected",
    'dot16_cell_assignments_total{role="bs"}': "bs.{}.assignment_ies",
    'dot16_cell_harq_outcomes_total{role="bs", direction="down", outcome="ack"}': "bs.{}.dl_harq.acks",
    'dot16_cell_harq_outcomes_total{role="bs", direction="up", outcome="nack"}': "bs.{}.ul_harq.nacks",
    'dot16_cell_harq_transmissions_total{role="rs", direction="down", attempt="first"}': "rs.{}.dl_harq.first",
    "dot16_relay_cqich_words_total": "rs.{}.cqich_sent",
    "dot16_relay_pmap_errors_total": "rs.{}.pmap_errors",
    'dot16_mobile_bch_blocks_total{outcome="decoded"}': "ms.{}.bch_decoded",
    "dot16_mobile_assignments_total": "ms.{}.assignments",
    "dot16_mobile_ping_pongs_total": "ms.{}.ping_pongs",
    'sum(dot16_mobile_problem{problem!="none"}) + sum(dot16_relay_problem{problem!="none"})': "total.unserved",
}
# Added to the demo, so that every kind of flow has its panels filled.
OVER_TCP = """
[[flow]]
name = "pages"
ms = "walker"
kind = "web"

[[flow]]
name = "stream"
ms = "walker"
kind = "video"
rate = "300kbps"
"""


def differences(api: str, prometheus: str) -> list[str]:
    values, found = report(api), []
    for expression, path in COUNTERS.items():
        series = query(prometheus, expression)
        found += [] if series else [f"{expression} has no series"]
        for labels, value in series:
            keys = path.format(labels.get("node", labels.get("flow"))).split(".")
            if (expected := reduce(lambda table, key: table[key], keys, values)) != value:
                found.append(f"{labels} is {value}, but {'.'.join(keys)} is {expected}")
    return found


def start(stack: ExitStack, *command: str) -> None:
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
    stack.callback(process.terminate)


def monitored(stack: ExitStack) -> tuple[Path, str, str]:
    """Starts Prometheus. Gives a folder, the address at which it looks for a run, and its own."""
    work = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    api, prometheus = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    config = Path(shutil.copytree(ROOT / "deploy/prometheus", work / "config")) / "prometheus.yml"
    config.write_text(config.read_text().replace("orchestrator:8016", api))
    flags = [
        f"--config.file={config}",
        f"--storage.tsdb.path={work}/data",
        f"--web.listen-address={prometheus}",
    ]
    start(stack, "prometheus", "--log.level=error", *flags)
    return work, api, prometheus


def short_run(stack: ExitStack) -> None:
    """A run that is over before Prometheus has started, unless it waits."""
    work, api, prometheus = monitored(stack)
    scenario = ROOT / "orchestrator/tests/cases/released/town.toml"
    flags = [f"--listen={api}", "--wait-for-scrape=60s", f"--out={work}/results", "--quiet"]
    subprocess.run([DOT16, "run", str(scenario), *flags], check=True)
    for series, expected in [("emulated_seconds_total", 0.595), ("cell_connected", 1)]:
        found = query(prometheus, f"max_over_time(dot16_{series}[5m])")
        assert [value for _, value in found] == [expected], (series, found)
    print("Prometheus has seen a run of 0.6 s up to its last frame")


def demo(stack: ExitStack) -> None:
    work, api, prometheus = monitored(stack)
    (work / "demo.toml").write_text((ROOT / "scenarios/demo.toml").read_text() + OVER_TCP)
    start(
        stack,
        DOT16,
        "run",
        f"{work}/demo.toml",
        "--duration=forever",
        "--realtime",
        f"--listen={api}",
        f"--out={work}/results",
    )

    wait_for("every mobile is connected", lambda: unconnected(api))
    targets = json.loads(get(api, "/targets"))
    wait_for("every target is up", lambda: targets_down(prometheus, len(targets)))
    wait_for("every panel's query gives a number", lambda: empty_panels(prometheus, api))
    subprocess.run([DOT16, "ctl", "pause", f"--api={api}"], check=True, stdout=subprocess.DEVNULL)
    wait_for("the counters equal the report's", lambda: differences(api, prometheus))

    assert {target["labels"]["role"] for target in targets} == {"orchestrator", "channel", "bs", "rs", "ms"}
    pages = [
        (target["targets"][0], target["labels"].get("__metrics_path__", "/metrics")) for target in targets
    ]
    for address, path in [*pages, (api, "/metrics")]:
        subprocess.run(["promtool", "check", "metrics"], input=get(address, path), check=True)
    print(f"promtool finds nothing in the metrics of {len(targets)} processes")


if __name__ == "__main__":
    for step in (demo, short_run):
        with ExitStack() as resources:
            step(resources)
