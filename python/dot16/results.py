"""Results as rows, which `pandas.DataFrame` takes."""

import csv
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .errors import Error

Row = dict[str, Any]
TABLES = ("ms", "group", "bs", "rs", "flow", "flow_group", "checks")
NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?")


def report_rows(report: Mapping[str, Any] | str | os.PathLike[str], table: str = "flow") -> list[Row]:
    """A row for each entry of one of a report's tables, with its `name`, and columns such as `latency_ms.p95`.

    `report` is a report, its file, or its run's folder. The table `total` has one row, and `handovers` one for each.
    """
    if not isinstance(report, Mapping):
        path = file_in(report, "report.json")
        try:
            report = dict(json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise Error(f"cannot read {path}: {error}") from error
    if table not in (*TABLES, "total", "handovers"):
        raise Error(f"a report has no table {table}; choose from {', '.join(TABLES)}, total, handovers")
    if table not in report:
        raise Error(f"this is no report of dot16: it has no {table}")
    if table in TABLES:
        return [{"name": name, **dict(flatten(entry))} for name, entry in report[table].items()]
    return [dict(flatten(entry)) for entry in ([report[table]] if table == "total" else report[table])]


def sweep_rows(sweep: str | os.PathLike[str]) -> list[Row]:
    """A row for each run of a sweep, from its folder or from one of its CSV files. What is missing is None."""
    path = file_in(sweep, "sweep.csv")
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
    except (OSError, ValueError, csv.Error) as error:
        raise Error(f"cannot read {path}: {error}") from error
    # A digest may happen to read as a number.
    return [{key: text if key == "digest" else typed(text) for key, text in row.items()} for row in rows]


def file_in(place: str | os.PathLike[str], name: str) -> Path:
    return Path(place, name) if Path(place).is_dir() else Path(place)


def flatten(entry: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entry.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def typed(text: str) -> Any:
    if not text:
        return None
    if text in ("true", "false") or NUMBER.fullmatch(text):
        return json.loads(text)
    # Text that a spreadsheet would take for a formula was written with a quote before it.
    return text[1:] if re.match(r"'[-+=@]", text) else text
