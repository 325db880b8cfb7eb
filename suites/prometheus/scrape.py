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


def main(stack: ExitStack) -> None:
    work = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    api, prometheus = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    config = Path(shutil.copytree(ROOT / "deploy/prometheus", work / "config")) / "prometheus.yml"
    config.write_text(config.read_text().replace("orchestrator:8016", api))
    start(
        stack,
        DOT16,
        "run",
        "demo",
        "--duration=forever",
        "--realtime",
        f"--listen={api}",
        f"--out={work}/results",
    )
    flags = [
        f"--config.file={config}",
        f"--storage.tsdb.path={work}/data",
        f"--web.listen-address={prometheus}",
    ]
    start(stack, "prometheus", "--log.level=error", *flags)

    wait_for("every mobile is connected", lambda: unconnected(api))
    targets = json.loads(get(api, "/targets"))
    wait_for("every target is up", lambda: targets_down(prometheus, len(targets)))
    wait_for("every panel's query gives a number", lambda: empty_panels(prometheus))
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
    with ExitStack() as resources:
        main(resources)
