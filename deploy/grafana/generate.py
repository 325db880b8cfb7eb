#!/usr/bin/env python3
"""Writes the dashboards beside this file. They use only Grafana's stat and timeseries panels."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]

FOLDER = Path(__file__).parent / "dashboards"
SOURCE = {"type": "prometheus", "uid": "prometheus"}
COLUMNS = 24
CELL = 'node=~"$cell"'
MOBILE = 'node=~"$mobile"'
RELAY = 'node=~"$relay"'


@dataclass
class Panel:
    title: str
    unit: str
    queries: dict[str, str]
    """Each legend, and its PromQL."""
    kind: str = "timeseries"


def stat(title: str, unit: str, query: str) -> Panel:
    return Panel(title, unit, {title: query}, "stat")


def legend(labels: str) -> str:
    return " ".join("{{" + label + "}}" for label in labels.split(", "))


def wall_rate(counter: str, by: str = "") -> str:
    return f"sum by ({by}) (rate(dot16_{counter}[$__rate_interval]))"


def emulated_rate(counter: str, by: str = "") -> str:
    return f"{wall_rate(counter, by)} / scalar({wall_rate('emulated_seconds_total')} > 0)"


def gauge(title: str, unit: str, series: str, by: str = "node") -> Panel:
    return Panel(title, unit, {legend(by): f"sum by ({by}) (dot16_{series})"})


def rate(what: str, counter: str, by: str = "node") -> Panel:
    return Panel(f"{what} per emulated second", "short", {legend(by): emulated_rate(counter, by)})


def share(title: str, part: str, whole: str, by: str = "node") -> Panel:
    return Panel(title, "percentunit", {legend(by): f"{wall_rate(part, by)} / {wall_rate(whole, by)}"})


def quantile(level: float, histogram: str, by: str = "le") -> str:
    return f"histogram_quantile({level}, sum by ({by}) (dot16_{histogram}_bucket))"


def harq(prefix: str, nodes: str) -> list[Panel]:
    first = f'{prefix}_harq_transmissions_total{{{nodes}, attempt="first"}}'
    failed = f"{prefix}_harq_first_failures_total{{{nodes}}}"
    return [
        share("First transmissions that fail or meet silence", failed, first, "node, direction"),
        rate("HARQ outcomes", f"{prefix}_harq_outcomes_total{{{nodes}}}", "direction, outcome"),
        rate("Bursts given up", f"{prefix}_harq_dropped_total{{{nodes}}}", "node, direction"),
    ]


GOODPUT = Panel(
    "Goodput in emulated time",
    "bps",
    {"{{flow}}": "8 * " + emulated_rate("flow_delivered_bytes_total", "flow")},
)
SPEED = wall_rate("emulated_seconds_total")
CONNECTED = gauge("Mobiles in each cell", "short", "cell_connected")
STATES = gauge("Mobiles in each state", "short", "mobile_state", "state")
HANDOVERS = gauge("Handovers so far", "short", "handovers_total", "cause, outcome")
LATENCY = gauge(
    "Latency so far, 95th percentile (emulated)", "s", 'flow_latency_seconds{statistic="p95"}', "flow"
)
PROBLEMS = gauge("Mobiles without service, by cause", "short", 'mobile_problem{problem!="none"}', "problem")
STALLS = gauge("Longest stall so far (emulated)", "s", "flow_max_stall_seconds", "flow")

OVERVIEW = [
    [
        stat("Emulated time", "s", "sum(dot16_emulated_seconds_total)"),
        stat("Emulated seconds per wall second", "short", SPEED),
        stat("Cells on the air", "short", "sum(dot16_cell_on_air)"),
        stat("Mobiles connected", "short", 'sum(dot16_mobile_state{state="connected"})'),
        stat("Handovers", "short", 'sum(dot16_handovers_total{outcome="completed"})'),
        stat("Packets lost", "short", "sum(dot16_flow_lost_packets)"),
    ],
    [
        stat("Mobiles without service", "short", 'sum(dot16_mobile_problem{problem!="none"})'),
        stat("Longest outage (emulated)", "s", "max(dot16_max_outage_seconds)"),
        stat("Links lost", "short", "sum(dot16_mobile_link_losses_total)"),
        stat("Flows satisfied", "percentunit", "max(dot16_satisfied_ratio)"),
    ],
    [GOODPUT, gauge("Downlink SINR", "dB", "mobile_sinr_db")],
    [CONNECTED, HANDOVERS, LATENCY],
    [gauge("Checks that hold now", "short", "check_holds", "check"), STATES, PROBLEMS],
]

CELLS = [
    [
        gauge("Mobiles", "short", f"cell_connected{{{CELL}}}"),
        share("Downlink load", f"cell_data_tones_total{{{CELL}}}", f"cell_dl_tones_total{{{CELL}}}"),
        share("Control overhead", f"cell_control_tones_total{{{CELL}}}", f"cell_dl_tones_total{{{CELL}}}"),
    ],
    harq("cell", CELL),
    [
        rate("New downlink bursts by MCS,", f'cell_bursts_total{{{CELL}, direction="down"}}', "mcs"),
        rate("New uplink bursts by MCS,", f'cell_bursts_total{{{CELL}, direction="up"}}', "mcs"),
    ],
    [
        rate("Assignment IEs", f"cell_assignments_total{{{CELL}}}"),
        rate("CDMA codes detected", f"cell_codes_total{{{CELL}}}", "node, purpose"),
        rate("Power commands by step in dB,", f"cell_power_commands_total{{{CELL}}}", "step_db"),
    ],
]

MOBILES = [
    [
        gauge("Downlink SINR", "dB", f"mobile_sinr_db{{{MOBILE}}}"),
        gauge("Uplink SINR", "dB", f"mobile_ul_sinr_db{{{MOBILE}}}"),
        gauge("MCS", "short", f"mobile_mcs{{{MOBILE}}}", "node, direction"),
        gauge("Serving cell", "short", f"mobile_serving{{{MOBILE}}}", "node, cell"),
    ],
    [
        gauge("Transmit power", "dBm", f"mobile_tx_power_dbm{{{MOBILE}}}"),
        gauge("Timing advance", "s", f"mobile_timing_advance_seconds{{{MOBILE}}}"),
        gauge("Oscillator error", "hertz", f"mobile_frequency_error_hertz{{{MOBILE}}}"),
    ],
    [
        rate("PBCH blocks", f"mobile_bch_blocks_total{{{MOBILE}}}", "node, outcome"),
        rate("Assignments decoded", f"mobile_assignments_total{{{MOBILE}}}"),
        rate("CDMA codes sent", f"mobile_codes_total{{{MOBILE}}}", "node, purpose"),
    ],
    [
        gauge("Position, east", "lengthm", f"position_east_meters{{{MOBILE}}}"),
        gauge("Position, north", "lengthm", f"position_north_meters{{{MOBILE}}}"),
        gauge("Links lost so far", "short", f"mobile_link_losses_total{{{MOBILE}}}"),
    ],
    [
        gauge("Outage so far (emulated)", "s", f"mobile_outage_seconds{{{MOBILE}}}"),
        gauge("Longest outage so far (emulated)", "s", f"mobile_max_outage_seconds{{{MOBILE}}}"),
        gauge("Problem", "short", f'mobile_problem{{{MOBILE}, problem!="none"}}', "problem"),
    ],
]

RELAYS = [
    [
        stat("Relays connected", "short", 'sum(dot16_relay_state{state="connected"})'),
        stat("Longest entry, in frames", "short", f"max(dot16_relay_entry_frames{{{RELAY}}})"),
        stat("Relays without service", "short", 'sum(dot16_relay_problem{problem!="none"})'),
        stat("Links lost", "short", f"sum(dot16_relay_link_losses_total{{{RELAY}}})"),
        stat("Partitions open", "short", "sum(dot16_zone_partitions)"),
        stat("Partitions shared", "short", "sum(dot16_zone_shared_partitions)"),
    ],
    [
        Panel(
            "Tunnelled traffic in emulated time",
            "bps",
            {
                "{{node}} {{direction}}": "8 * "
                + emulated_rate(f"relay_tunnel_bytes_total{{{RELAY}}}", "node, direction")
            },
        ),
        gauge("Partitions", "short", f"relay_partitions{{{RELAY}}}"),
        Panel(
            "Queues",
            "bytes",
            {
                "{{relay}} down": 'dot16_zone_queued_bytes{relay=~"$relay"}',
                "{{node}} up": f"dot16_relay_queued_bytes{{{RELAY}}}",
            },
        ),
    ],
    [
        Panel(
            "SINR",
            "dB",
            {
                "{{node}} down": f"dot16_relay_sinr_db{{{RELAY}}}",
                "{{relay}} up": 'dot16_zone_ul_sinr_db{relay=~"$relay"}',
            },
        ),
        Panel(
            "Power",
            "dBm",
            {
                "{{relay}} down": 'dot16_zone_dl_power_dbm{relay=~"$relay"}',
                "{{node}} up": f"dot16_relay_tx_power_dbm{{{RELAY}}}",
            },
        ),
        Panel(
            "Control words per emulated second",
            "short",
            {
                "PMAPs decoded": emulated_rate(f"relay_pmaps_total{{{RELAY}}}"),
                "PMAP errors": emulated_rate(f"relay_pmap_errors_total{{{RELAY}}}"),
                "CQICH words sent": emulated_rate(f"relay_cqich_words_total{{{RELAY}}}"),
                "CQICH errors, all relays": emulated_rate("zone_cqich_errors_total"),
            },
        ),
    ],
    harq("relay", RELAY),
]

HANDOVER = [
    [
        stat("Handovers", "short", 'sum(dot16_handovers_total{outcome="completed"})'),
        stat("Handovers failed", "short", 'sum(dot16_handovers_total{outcome="failed"})'),
        stat(
            "Mean interruption (emulated)",
            "s",
            "sum(dot16_handover_interruption_seconds_sum) / sum(dot16_handover_interruption_seconds_count)",
        ),
        stat("Ping-pongs", "short", "sum(dot16_mobile_ping_pongs_total)"),
        stat("Longest outage (emulated)", "s", "max(dot16_max_outage_seconds)"),
        stat("Mobiles refused", "short", "sum(dot16_cell_refusals_total)"),
    ],
    [
        HANDOVERS,
        gauge("Handovers so far, by cell", "short", "cell_handovers_total", "node, direction"),
        Panel(
            "Interruption so far (emulated)",
            "s",
            {f"p{level}": quantile(level / 100, "handover_interruption_seconds") for level in (50, 95)},
        ),
    ],
    [
        CONNECTED,
        STATES,
        Panel(
            "Time to each stage of entry, 95th percentile (emulated)",
            "s",
            {"{{stage}}": quantile(0.95, "entry_seconds", "le, stage")},
        ),
    ],
    [
        GOODPUT,
        gauge("Packets in flight", "short", "flow_in_flight_packets", "flow"),
        gauge("Packets lost so far, by reason", "short", "flow_dropped_packets", "reason"),
        STALLS,
    ],
]

HEALTH = [
    [
        stat("Processes up", "short", 'sum(up{job="dot16"})'),
        stat("Nodes missing", "short", "sum(dot16_node_missing)"),
        stat("Paused", "bool_yes_no", "max(dot16_paused)"),
        stat("Alerts firing", "short", 'count(ALERTS{alertstate="firing"}) or vector(0)'),
    ],
    [
        Panel(
            "Emulated seconds per wall second",
            "short",
            {"now": SPEED, "so far": "max(dot16_realtime_factor)"},
        ),
        Panel(
            "Share of wall time spent waiting for each process",
            "percentunit",
            {"{{peer}}": wall_rate("peer_wait_seconds_total", "peer")},
        ),
    ],
    [
        rate("CPU seconds", "peer_cpu_seconds_total", "peer"),
        gauge("Peak memory", "bytes", "peer_peak_memory_bytes", "peer"),
        Panel("Scrape duration (wall)", "s", {"{{process}}": 'scrape_duration_seconds{job="dot16"}'}),
    ],
]

# Each dashboard's name, title and rows, and its variable with a metric that names the variable's nodes.
DASHBOARDS: list[tuple[str, str, list[list[Panel]], dict[str, str]]] = [
    ("overview", "Overview", OVERVIEW, {}),
    ("cell", "Cell", CELLS, {"cell": "cell_on_air"}),
    ("mobile", "Mobile", MOBILES, {"mobile": "mobile_state"}),
    ("relay", "Relay", RELAYS, {"relay": "relay_state"}),
    ("handover", "Handover and load", HANDOVER, {}),
    ("health", "Emulator health", HEALTH, {}),
]


def panel_model(panel: Panel, number: int, place: Json) -> Json:
    targets = [
        {"refId": chr(ord("A") + index), "datasource": SOURCE, "expr": query, "legendFormat": name}
        for index, (name, query) in enumerate(panel.queries.items())
    ]
    model: Json = {
        "id": number,
        "type": panel.kind,
        "title": panel.title,
        "gridPos": place,
        "datasource": SOURCE,
    }
    model |= {"fieldConfig": {"defaults": {"unit": panel.unit}, "overrides": []}, "targets": targets}
    if panel.kind == "stat":
        model["options"] = {"colorMode": "none", "reduceOptions": {"calcs": ["lastNotNull"]}}
    return model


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
        width, height = COLUMNS // len(row), 4 if row[0].kind == "stat" else 8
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
        "templating": {"list": [variable_model(*variable) for variable in variables.items()]},
        "panels": panels,
    }


def files() -> dict[Path, str]:
    """Each dashboard's file and text, with a line for each panel."""
    texts = {}
    for dashboard in DASHBOARDS:
        model = dashboard_model(*dashboard)
        panels = ",\n".join(f"    {json.dumps(panel)}" for panel in model.pop("panels"))
        keys = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in model.items())
        texts[FOLDER / f"{dashboard[0]}.json"] = f'{{\n{keys}  "panels": [\n{panels}\n  ]\n}}\n'
    return texts


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
