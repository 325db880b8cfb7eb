"""Asking a run's Prometheus, for the suites that start one."""

import json
import math
import urllib.parse

from support import ROOT, get, report


def query(prometheus: str, expression: str) -> list[tuple[dict[str, str], float]]:
    answer = json.loads(get(prometheus, "/api/v1/query?" + urllib.parse.urlencode({"query": expression})))
    return [(series["metric"], float(series["value"][1])) for series in answer["data"]["result"]]


def unconnected(address: str) -> list[str]:
    return [name for name, mobile in report(address)["ms"].items() if mobile["state"] != "connected"]


def targets_down(prometheus: str, expected: int) -> str:
    up = sorted(labels["process"] for labels, value in query(prometheus, "up") if value == 1)
    return "" if len(up) == expected else f"{expected} targets; up are {up}"


def empty_panels(prometheus: str, api: str) -> list[str]:
    """The panels, variables and annotations with a query that gives no number, with the variables at their defaults.

    TCP's panels count only if the run has a flow of each kind that they show.
    """
    has_tcp = {"web", "video"} <= {flow["kind"] for flow in report(api)["flow"].values()}
    empty = []
    for file in sorted((ROOT / "deploy/grafana/dashboards").glob("*.json")):
        model = json.loads(file.read_text())
        variables = {"$__rate_interval": "1m"}
        for variable in model["templating"]["list"]:
            variables["$" + variable["name"]] = variable["allValue"]
            metric, label = variable["query"].removeprefix("label_values(").removesuffix(")").split(", ")
            if not any(label in labels for labels, _ in query(prometheus, metric)):
                empty.append(f"{file.stem}: ${variable['name']}")
        for annotation in model["annotations"]["list"]:
            if not query(prometheus, f"max_over_time(({annotation['expr']})[5m:2s])"):
                empty.append(f"{file.stem}: {annotation['name']}")
        for panel in model["panels"]:
            if panel["title"].startswith("TCP") and not has_tcp:
                continue
            for target in panel["targets"]:
                expression, legend = target["expr"], target["legendFormat"]
                for name, value in variables.items():
                    expression = expression.replace(name, value)
                wanted = {part.split("}}")[0] for part in legend.split("{{")[1:]}
                if not any(
                    math.isfinite(value) and wanted <= set(labels)
                    for labels, value in query(prometheus, expression)
                ):
                    empty.append(f"{file.stem}: {panel['title']}: {legend}")
    return empty
