"""Max-weight scheduling: the air goes to the greatest product of queue and rate. Compares that with rate alone."""

from pathlib import Path

import dot16

SCENARIO = Path(__file__).with_name("queues.toml")

with dot16.Run(SCENARIO, set={"air.scheduler": "max-rate"}) as run:
    observation = run.observe()
    while not run.ended:
        queues = {name: mobile["dl_backlog_bytes"] + 1 for name, mobile in observation["ms"].items()}
        longest = max(queues.values())
        weights = [{"do": "set-weight", "node": name, "weight": queue / longest} for name, queue in queues.items()]
        observation = run.step(frames=1, actions=weights)

with dot16.Run(SCENARIO, set={"air.scheduler": "max-rate"}) as plain:
    plain.step(frames=400)

for name, report in [("max-weight", run.report()), ("max-rate", plain.report())]:
    print(name, *(f"{row['name']}_p95_ms={row['latency_ms.p95']}" for row in dot16.report_rows(report, "flow")))
