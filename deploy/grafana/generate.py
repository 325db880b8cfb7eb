#!/usr/bin/env python3
"""Writes the dashboards beside this file. `panels.py` turns their rows into Grafana's model."""

import json
from pathlib import Path

from panels import Panel, dashboard_model, heat_map, node_map, stat, table, timeline

FOLDER = Path(__file__).parent / "dashboards"
CELL = 'node=~"$cell"'
MOBILE = 'node=~"$mobile"'
RELAY = 'node=~"$relay"'
# Grafana's own `dBm` takes SI prefixes, and would print 0.9 dBm as 900 mdBm.
DBM = "suffix: dBm"
EFFICIENCY = "suffix: bit/s/Hz"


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


def by_class(series: str, combine: str = "sum") -> str:
    """A figure of flows, for each scheduling service."""
    return f"{combine} by (class) (({series}) * on (flow) group_left (class) dot16_flow_info)"


def mcs(title: str, direction: str) -> Panel:
    bursts = emulated_rate(f'cell_bursts_total{{{CELL}, direction="{direction}"}}', "mcs")
    # Two digits, so that the rows keep their order as text.
    return heat_map(title, "{{mcs}}", f'label_replace({bursts}, "mcs", "0$1", "mcs", "([0-9])")')


def serving(mobiles: str) -> Panel:
    query = f"max by (node, cell) (dot16_mobile_serving{{{mobiles}}})"
    return timeline("Serving cell", "{{node}} on {{cell}}", query, {"1": ("served", "blue")})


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
MAP = node_map(
    "Where the nodes are now",
    "max by (node, kind) (dot16_position_east_meters)",
    "max by (node, kind) (dot16_position_north_meters)",
)
CHECKS = timeline(
    "Checks",
    "{{check}}",
    "max by (check) (dot16_check_holds)",
    {"0": ("fails", "red"), "1": ("holds", "green")},
)
ROSTER = table(
    "Mobiles, and why any has no service",
    ["node", "state", "problem"],
    "(max by (node, problem) (dot16_mobile_problem) == 1)"
    " * on (node) group_left (state) (max by (node, state) (dot16_mobile_state) == 1)",
)
CLASS_GOODPUT = Panel(
    "Goodput of each QoS class, in emulated time",
    "bps",
    {"{{class}}": by_class("8 * " + emulated_rate("flow_delivered_bytes_total", "flow"))},
)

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
        stat("MOS of the worst call", "none", "min(dot16_mos)"),
        stat("Downlink efficiency of a cell", EFFICIENCY, "max(dot16_dl_efficiency)"),
    ],
    [MAP, ROSTER],
    [serving('node!="*"'), CHECKS],
    [CLASS_GOODPUT, gauge("Downlink SINR", "dB", "mobile_sinr_db")],
    [CONNECTED, STATES, PROBLEMS],
]

TRAFFIC = [
    [
        GOODPUT,
        CLASS_GOODPUT,
        Panel(
            "Efficiency so far",
            EFFICIENCY,
            {
                f"{direction}, {where}": f"max(dot16_{prefix}_{name})"
                for prefix, direction in [("dl", "down"), ("ul", "up")]
                for name, where in [("efficiency", "a cell"), ("edge_efficiency", "at the edge")]
            },
        ),
    ],
    [
        heat_map(
            "Flows by their latency so far, 95th percentile (emulated)",
            "{{flow}}",
            'max by (flow) (dot16_flow_latency_seconds{statistic="p95"})',
            binned_unit="s",
        ),
        Panel(
            "The worst of each QoS class, 95th percentile (emulated)",
            "s",
            {"{{class}}": by_class('dot16_flow_latency_seconds{statistic="p95"}', "max")},
        ),
        LATENCY,
    ],
    [
        gauge("MOS of each call", "none", "flow_mos", "flow"),
        gauge("Jitter (emulated)", "s", "flow_jitter_seconds", "flow"),
        timeline(
            "Reservations",
            "{{flow}}",
            'dot16_flow_admitted and on (flow) dot16_flow_info{class!="be"}',
            {"0": ("refused", "red"), "1": ("admitted", "green")},
        ),
    ],
    [
        gauge("TCP: median time of a page or file", "s", 'flow_transfer_seconds{statistic="p50"}', "flow"),
        rate("TCP: segments resent", "flow_tcp_retransmissions_total", "flow"),
        gauge(
            "TCP: share of the time that a video stood still", "percentunit", "flow_rebuffer_ratio", "flow"
        ),
    ],
]

CELLS = [
    [
        gauge("Mobiles", "short", f"cell_connected{{{CELL}}}"),
        share("Downlink load", f"cell_data_tones_total{{{CELL}}}", f"cell_dl_tones_total{{{CELL}}}"),
        share("Control overhead", f"cell_control_tones_total{{{CELL}}}", f"cell_dl_tones_total{{{CELL}}}"),
    ],
    harq("cell", CELL),
    [
        mcs("New downlink bursts by MCS, per emulated second", "down"),
        mcs("New uplink bursts by MCS, per emulated second", "up"),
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
    ],
    [
        serving(MOBILE),
        timeline(
            "Problems",
            "{{node}}: {{problem}}",
            f"max by (node, problem) (dot16_mobile_problem{{{MOBILE}}}) == 1",
            {"1": ("diagnosed", "purple")},
        ),
    ],
    [
        gauge("Transmit power", DBM, f"mobile_tx_power_dbm{{{MOBILE}}}"),
        gauge("Timing advance", "s", f"mobile_timing_advance_seconds{{{MOBILE}}}"),
        gauge("Oscillator error", "hertz", f"mobile_frequency_error_hertz{{{MOBILE}}}"),
    ],
    [
        rate("PBCH blocks", f"mobile_bch_blocks_total{{{MOBILE}}}", "node, outcome"),
        rate("Assignments decoded", f"mobile_assignments_total{{{MOBILE}}}"),
        rate("CDMA codes sent", f"mobile_codes_total{{{MOBILE}}}", "node, purpose"),
    ],
    [
        gauge("Position, east", "lengthm", f'position_east_meters{{{MOBILE}, kind="ms"}}'),
        gauge("Position, north", "lengthm", f'position_north_meters{{{MOBILE}, kind="ms"}}'),
        gauge("Links lost so far", "short", f"mobile_link_losses_total{{{MOBILE}}}"),
    ],
    [
        gauge("Outage so far (emulated)", "s", f"mobile_outage_seconds{{{MOBILE}}}"),
        gauge("Longest outage so far (emulated)", "s", f"mobile_max_outage_seconds{{{MOBILE}}}"),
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
            DBM,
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
    [serving('node!="*"'), MAP],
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
    ("traffic", "Traffic and QoS", TRAFFIC, {}),
    ("cell", "Cell", CELLS, {"cell": "cell_on_air"}),
    ("mobile", "Mobile", MOBILES, {"mobile": "mobile_state"}),
    ("relay", "Relay", RELAYS, {"relay": "relay_state"}),
    ("handover", "Handover and load", HANDOVER, {}),
    ("health", "Emulator health", HEALTH, {}),
]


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
