"""Hands over once a neighbour has been 2 dB stronger on a moving average, and compares that with no hysteresis."""

from pathlib import Path

import dot16

SCENARIO = Path(__file__).with_name("border.toml")

with dot16.Run(SCENARIO, set={"handover.initiator": "script"}) as run:
    margins: dict[str, float] = {}
    for observation in run.steps(frames=4):
        bike = observation["ms"]["bike"]
        margins = {cell: 0.8 * margins.get(cell, 0) + 0.2 * db for cell, db in bike["neighbours"].items()}
        best = max(margins, key=margins.__getitem__, default=None)
        if best and margins[best] > 2 and bike["state"] == "connected":
            run.do("handover", node="bike", to=best)
            margins = {}

with dot16.Run(SCENARIO, set={"handover.hysteresis": "0dB"}) as plain:
    plain.step(frames=600)

for name, report in [("rule", run.report()), ("0dB", plain.report())]:
    print(name, *(f"{key}={report['ms']['bike'][key]}" for key in ["handovers", "ping_pongs", "outage_ms"]))
