"""Checks the dashboards against the types in Grafana's own SDK, which is generated from Grafana's schemas."""

import enum
import json
import runpy
import sys
import types
import typing
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.models import (
    dashboard,
    heatmap,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
    units,
    xychart,
)

GRAFANA = Path(__file__).resolve().parents[2] / "deploy/grafana"
PANELS: dict[str, Any] = {
    "stat": stat,
    "timeseries": timeseries,
    "state-timeline": statetimeline,
    "heatmap": heatmap,
    "table": table,
    "xychart": xychart,
}
# A text after this is a unit of the dashboard's own.
CUSTOM_UNIT = "suffix:"
UNITS = {value for value in vars(units).values() if isinstance(value, str)}


def faults(value: Any, kind: Any, path: str) -> list[str]:
    """Every way in which `value` is not of the SDK's type `kind`."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return min((faults(value, choice, path) for choice in arguments if choice is not type(None)), key=len)
    if origin is list and isinstance(value, list):
        return [
            fault
            for index, item in enumerate(value)
            for fault in faults(item, arguments[0], f"{path}.{index}")
        ]
    if origin is dict and isinstance(value, dict):
        return [fault for key, item in value.items() for fault in faults(item, arguments[1], f"{path}.{key}")]
    if origin is typing.Literal:
        fits = value in arguments
    elif kind is object or kind.__name__ == "Dataquery" and kind is not prometheus.Dataquery:
        # What these hold depends on the panel, so `check` looks at them.
        fits = isinstance(value, dict)
    elif origin is None and issubclass(kind, enum.Enum):
        fits = value in [member.value for member in kind]
    elif kind.__module__.startswith("grafana") and isinstance(value, dict):
        return table_faults(value, kind, path)
    else:
        fits = isinstance(value, int | float if kind is float else origin or kind)
    return [] if fits else [f"{path}: {value!r} is not {kind}"]


def table_faults(entries: dict[str, Any], kind: Any, path: str) -> list[str]:
    # The SDK's fields are the JSON's in snake case, with a suffix on Python's own words.
    fields = {
        name.removesuffix("_val").replace("_", ""): hint for name, hint in typing.get_type_hints(kind).items()
    }
    found = []
    for key, value in entries.items():
        hint = fields.get(key.lower())
        found += faults(value, hint, f"{path}.{key}") if hint else [f"{path}: {kind.__name__} has no {key}"]
    return found


def check(model: dict[str, Any]) -> list[str]:
    found = faults(model, dashboard.Dashboard, model["uid"])
    for panel in model["panels"]:
        kind, defaults = PANELS[panel["type"]], panel["fieldConfig"]["defaults"]
        found += faults(panel.get("options", {}), kind.Options, panel["title"])
        if "custom" in defaults:
            found += faults(defaults["custom"], kind.FieldConfig, panel["title"])
        found += faults(panel["targets"], list[prometheus.Dataquery], panel["title"])
        if (unit := defaults["unit"]) not in UNITS and not unit.startswith(CUSTOM_UNIT):
            found.append(f"{panel['title']}: Grafana has no unit {unit}")
    return found


def main() -> None:
    sys.path.append(str(GRAFANA))
    files = runpy.run_path(str(GRAFANA / "generate.py"))["files"]()
    for path, text in files.items():
        assert path.read_text() == text, f"{path.name} is stale; run deploy/grafana/generate.py"
        assert not (found := check(json.loads(text))), "\n".join(found)

    overview = files[GRAFANA / "dashboards/overview.json"]
    for right, wrong in [
        ("gridPos", "gridPosition"),
        ("legendFormat", "legend"),
        ('"none"', '"plain"'),
        ("bps", "b/s"),
        ("pointSize", "dotSize"),
        ("mergeValues", "merged"),
        ('"text": "holds"', '"word": "holds"'),
    ]:
        assert check(json.loads(overview.replace(right, wrong))), f"{wrong} went unnoticed"
    print(f"{len(files)} dashboards fit Grafana's model")


if __name__ == "__main__":
    main()
