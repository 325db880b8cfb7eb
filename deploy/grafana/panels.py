"""Kinds of panel, and Grafana's model of a dashboard that is made of rows of them."""

from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]

SOURCE = {"type": "prometheus", "uid": "prometheus"}
COLUMNS = 24
HEIGHTS = {"stat": 4, "xychart": 10}
# Without `instant`, a query covers the whole time shown, and its last value may be minutes old.
NOW = {"instant": True, "range": False}
HANDOVERS = {
    "name": "Handovers",
    "datasource": SOURCE,
    "iconColor": "orange",
    "expr": 'sum(increase(dot16_handovers_total{outcome="completed"}[6s])) > 0',
}


@dataclass
class Panel:
    title: str
    unit: str
    queries: dict[str, str]
    """Each legend, and its PromQL."""
    kind: str = "timeseries"
    target: Json = field(default_factory=dict)
    """Further keys of each query."""
    defaults: Json = field(default_factory=dict)
    """Further keys of its fields' configuration."""
    more: Json = field(default_factory=dict)
    """Further keys of the panel itself."""


def stat(title: str, unit: str, query: str) -> Panel:
    options = {"colorMode": "none", "graphMode": "none", "reduceOptions": {"calcs": ["lastNotNull"]}}
    return Panel(title, unit, {title: query}, "stat", NOW, more={"options": options})


def timeline(title: str, legend: str, query: str, states: dict[str, tuple[str, str]]) -> Panel:
    """A lane for each series. `states` gives each value's word and colour."""
    results = {value: {"text": text, "color": colour} for value, (text, colour) in states.items()}
    defaults = {"mappings": [{"type": "value", "options": results}], "color": {"mode": "fixed"}}
    options = {"showValue": "never", "mergeValues": True, "legend": {"showLegend": len(states) > 1}}
    return Panel(
        title, "none", {legend: query}, "state-timeline", defaults=defaults, more={"options": options}
    )


def heat_map(title: str, legend: str, query: str, binned_unit: str | None = None) -> Panel:
    """A row for each series; or, with the unit of their values, a count of the series in bins of those."""
    options: Json = {
        "calculate": binned_unit is not None,
        "color": {"mode": "scheme", "scheme": "Viridis", "steps": 64},
        "yAxis": {"unit": binned_unit or "none"},
    }
    if binned_unit:
        options["calculation"] = {"yBuckets": {"scale": {"type": "log", "log": 2}}}
    else:
        options["rowsFrame"] = {"layout": "unknown"}
    return Panel(title, "none", {legend: query}, "heatmap", more={"options": options})


def table(title: str, labels: list[str], query: str) -> Panel:
    """A row for each series, with a column for each of `labels`."""
    columns = {
        "excludeByName": {"Time": True, "Value": True},
        "indexByName": {label: index for index, label in enumerate(labels)},
    }
    legend = " ".join("{{" + label + "}}" for label in labels)
    more = {"options": {"showHeader": True}, "transformations": [{"id": "organize", "options": columns}]}
    return Panel(title, "none", {legend: query}, "table", NOW | {"format": "table"}, more=more)


def node_map(title: str, east: str, north: str) -> Panel:
    """A point for each node. The two queries have the same labels, of which one is `node`."""
    names = {"Value #A": "east", "Value #B": "north"}
    transformations = [
        {"id": "merge", "options": {}},
        {"id": "organize", "options": {"excludeByName": {"Time": True}, "renameByName": names}},
        {"id": "partitionByValues", "options": {"fields": ["node"]}},
    ]
    # Without a version, Grafana takes the options for those of the chart before 11.1, and converts them.
    options = {"mapping": "auto", "series": [{}]}
    more = {"pluginVersion": "11.6.0", "options": options, "transformations": transformations}
    defaults = {"custom": {"show": "points", "pointSize": {"fixed": 12}}}
    queries = {"{{node}} east": east, "{{node}} north": north}
    return Panel(title, "lengthm", queries, "xychart", NOW | {"format": "table"}, defaults, more)


def panel_model(panel: Panel, number: int, place: Json) -> Json:
    targets = [
        {"refId": chr(ord("A") + index), "datasource": SOURCE, "expr": query, "legendFormat": name}
        | panel.target
        for index, (name, query) in enumerate(panel.queries.items())
    ]
    return {
        "id": number,
        "type": panel.kind,
        "title": panel.title,
        "gridPos": place,
        "datasource": SOURCE,
        "fieldConfig": {"defaults": {"unit": panel.unit} | panel.defaults, "overrides": []},
        "targets": targets,
    } | panel.more


def variable_model(name: str, metric: str) -> Json:
    return {
        "type": "query",
        "name": name,
        "datasource": SOURCE,
        "query": f"label_values(dot16_{metric}, node)",
        "refresh": 2,
        "sort": 1,
        "multi": True,
        "includeAll": True,
        "allValue": ".*",
        "current": {"text": "All", "value": "$__all"},
    }


def dashboard_model(name: str, title: str, rows: list[list[Panel]], variables: dict[str, str]) -> Json:
    panels: list[Json] = []
    top = 0
    for row in rows:
        width, height = (COLUMNS // len(row), max(HEIGHTS.get(panel.kind, 8) for panel in row))
        for column, panel in enumerate(row):
            panels.append(
                panel_model(panel, len(panels) + 1, {"x": column * width, "y": top, "w": width, "h": height})
            )
        top += height
    return {
        "uid": f"dot16-{name}",
        "title": title,
        "tags": ["dot16"],
        "schemaVersion": 41,
        "refresh": "5s",
        "time": {"from": "now-5m", "to": "now"},
        "graphTooltip": 1,
        "links": [{"type": "dashboards", "title": "dot16", "tags": ["dot16"], "keepTime": True}],
        "annotations": {"list": [HANDOVERS | {"enable": name in ("mobile", "handover")}]},
        "templating": {"list": [variable_model(*variable) for variable in variables.items()]},
        "panels": panels,
    }
