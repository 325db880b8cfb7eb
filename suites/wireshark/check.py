"""Has tshark read the MAC's literal messages and a run's capture, with and without our dissector."""

import json
import os
import struct
import subprocess
import tempfile
import unittest
import zlib
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
LUA = ["-X", f"lua_script:{ROOT / 'wireshark/dot16.lua'}"]
TROUBLE = "_ws.malformed || _ws.expert.severity >= warning"
M2M, SIGNAL = 0x08F0, 0x88B5
FRAME_S = 0.005


def tshark(capture: Path, shown: str, fields: list[str], options: list[str] = LUA) -> list[list[str]]:
    """The given fields of each packet that the display filter shows."""
    command = ["tshark", *options, "-r", str(capture), "-Y", shown, "-T", "fields"]
    done = subprocess.run(
        [*command, *(f"-e{field}" for field in fields)], capture_output=True, text=True, check=False
    )
    if done.returncode or "Lua" in done.stderr:
        raise RuntimeError(done.stderr)
    return [line.split("\t") for line in done.stdout.splitlines()]


def mirrored(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


def in_m2m(message: bytes) -> bytes:
    """A management message on a basic CID, with checksums that owe nothing to our own."""
    header = struct.pack(">BHH", 0, 0x4000 | len(message) + 10, 5)
    remainder = int.from_bytes(header, "big") << 8
    while remainder > 0xFF:
        remainder ^= 0x107 << remainder.bit_length() - 9
    pdu = header + bytes([remainder]) + message
    pdu += struct.pack(">I", mirrored(zlib.crc32(bytes(mirrored(byte, 8) for byte in pdu)), 32))
    return struct.pack(">HHHBB", M2M, 0, 1, 9, len(pdu)) + pdu


def literal_messages() -> list[tuple[str, bytes]]:
    """Each message's expected fields, one line of them at a time, and its bytes."""
    entries, message = [], b""
    for line in (ROOT / "common/mac/tests/mac/messages.txt").read_text().splitlines():
        if line.startswith(" "):
            entries.append((line, message))
        elif not line.startswith("#"):
            message = bytes.fromhex(line.split()[1])
    return entries


class LiteralBytes(unittest.TestCase):
    def capture(self, packets: list[bytes]) -> Path:
        """A classic pcap of packets given from their EtherType on."""
        path = Path(self.enterContext(tempfile.TemporaryDirectory()), "literal.pcap")
        records = (
            struct.pack("<4I", 0, 0, *2 * [12 + len(packet)]) + bytes(12) + packet for packet in packets
        )
        path.write_bytes(struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
        return path

    def check(self, entries: list[tuple[str, bytes]]) -> None:
        expected = []
        for line, _ in entries:
            prefix, *pairs = line.split()
            expected.append(dict(f"{prefix.rstrip(':')}.{pair}".split("=") for pair in pairs))
        fields = sorted({field for wanted in expected for field in wanted})
        capture = self.capture([packet for _, packet in entries])
        for wanted, values in zip(expected, tshark(capture, "frame", fields), strict=True):
            self.assertEqual({field: values[fields.index(field)] for field in wanted}, wanted)
        self.assertEqual(tshark(capture, TROUBLE, ["frame.number"]), [])

    def test_messages_hold_the_values_that_the_mac_put_in(self) -> None:
        self.check([(line, in_m2m(message)) for line, message in literal_messages()])

    def test_signals_follow_the_source_documents_tables(self) -> None:
        pbch = "cell_id=5 long_range=1 relay_zone=1 ack_ies=1 pc_ies=2 rate=1 change_count=3 superframe=2"
        signals = [
            (f"dot16.pbch: {pbch}", 0, "1600598E"),
            (
                "dot16.sbch: ratio=1 antennas=1 subbands=3 partitioning=2 amc_zone=1 mimo=2 superframe=12",
                1,
                "28C00828030000000000",
            ),
            (
                "dot16.ie: type=0 mcs=9 resource=291 persistent=1 acid=5 attempt=2 ack_channel=7",
                2,
                "091236A7",
            ),
            ("dot16.ie: type=6 mcs=9 bands=2065 mode=5 acid=5 attempt=1 ack_channel=7", 2, "69811B57"),
            ("dot16.ie: type=7 bands=2065 mode=7 long_term=1 place=9", 2, "70811F09"),
            ("dot16.ie: type=1 mcs=3 resource=2047 long_tti=1 acid=2 ack_channel=9 ai_sn=1", 2, "137FF94C"),
            (
                "dot16.pmap: control=13,120,125 ul_ack=1 diuc=5 uiuc_offset=2 range=3 power=160",
                3,
                "1BF0FD6CA0",
            ),
            ("dot16.cqich: ack=1 power=2 headroom=3", 4, "1E"),
            ("dot16.cqich: ack=1,0 power=1,3 headroom=6", 4, "150B"),
            ("dot16.cqich: ack=1,1,1 power=0,1,2 headroom=5", 4, "0C051E"),
        ]
        head = struct.pack(">H", SIGNAL)
        self.check(
            [
                (line, head + bytes([kind, 0, 0, 1, 0, 7]) + bytes.fromhex(bits))
                for line, kind, bits in signals
            ]
        )

    def test_a_truncated_message_is_marked_and_raises_no_lua_error(self) -> None:
        ours = [message for line, message in literal_messages() if "dot16" in line]
        cut = [in_m2m(message[:length]) for message in ours for length in range(2, len(message))]
        cut += [struct.pack(">HB", SIGNAL, kind) + bytes(length) for kind in range(6) for length in range(10)]
        capture = self.capture(cut)
        self.assertEqual(tshark(capture, "_ws.lua.error", ["frame.number", "_ws.expert.message"]), [])
        self.assertGreater(len(tshark(capture, "dot16.truncated", ["frame.number"])), 0.8 * len(cut))


class Run(unittest.TestCase):
    capture: Path
    report: dict[str, Any]
    events: list[dict[str, Any]]

    @classmethod
    def setUpClass(cls) -> None:
        out = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        subprocess.run(
            [os.environ["DOT16"], "run", HERE / "scenario.toml", "--pcap", "--out", out], check=True
        )
        cls.capture = out / "mac.pcapng"
        cls.report = json.loads((out / "report.json").read_text())
        cls.events = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]

    def test_nothing_is_malformed_with_or_without_our_dissector(self) -> None:
        for options in ([], LUA):
            self.assertEqual(
                tshark(self.capture, TROUBLE, ["frame.number", "_ws.expert.message"], options), []
            )

    def test_every_pdu_has_a_good_crc(self) -> None:
        pdus = tshark(self.capture, "m2m && !wmx.type1Cid", ["wmx.genericCrc.status"], [])
        self.assertGreater(len(pdus), 200)
        self.assertEqual({status for (status,) in pdus}, {"1"})

    def test_time_is_emulated_and_never_goes_back(self) -> None:
        rows = tshark(self.capture, "frame", ["frame.time_epoch", "m2m.frame_number", "dot16.signal.frame"])
        times = [float(time) for time, _, _ in rows]
        self.assertEqual(times, sorted(times))
        self.assertAlmostEqual(times[-1], self.report["emulated_s"], delta=0.05)
        self.assertEqual(
            [int(pdu or signal) for _, pdu, signal in rows], [int(t / FRAME_S + 1e-6) for t in times]
        )

    def test_messages_and_cids_match_the_events_in_order(self) -> None:
        """A message that is sent again is logged once, so repeats count as one."""
        cells = {*self.report["bs"], *self.report["rs"]}
        logged = defaultdict(list)
        for event in self.events:
            if event["node"] in cells and event["event"] in ("message_sent", "message_received"):
                connection = (event["node"], event["event"] == "message_received", event["cid"])
                logged[connection].append(event["message"].replace("_", "-"))
        kinds = {name for names in logged.values() for name in names}
        self.assertLessEqual(
            {"RNG-REQ", "REG-RSP", "DSA-ACK", "MOB-HO-IND", "DREG-CMD", "MOB-PAG-ADV"}, kinds
        )

        captured = defaultdict(list)
        fields = ["frame.interface_name", "eth.src", "wmx.genericCid", "_ws.col.Info"]
        for cell, source, cid, info in tshark(self.capture, "wmx.macmgtmsgtype", fields, []):
            for name in filter(kinds.__contains__, info.split(", ")):
                captured[cell, source == "02:00:00:00:00:00", int(cid)].append(name)
        for connection in {*logged, *captured}:
            orders = [[name for name, _ in groupby(side[connection])] for side in (logged, captured)]
            self.assertEqual(orders[0], orders[1], connection)

    def test_signals_match_the_report(self) -> None:
        tower = 'frame.interface_name == "tower"'
        bch = tshark(
            self.capture, f"{tower} && dot16.pbch.cell_id", ["dot16.pbch.superframe", "dot16.signal.frame"]
        )
        self.assertEqual([int(number) for number, _ in bch], [int(frame) // 4 % 4 for _, frame in bch])
        self.assertEqual(
            {*map(tuple, tshark(self.capture, f"{tower} && dot16.sbch.antennas", ["dot16.sbch.antennas"]))},
            {("1",)},
        )
        periods = tshark(
            self.capture, f"{tower} && dot16.sbch.antennas", ["dot16.sbch.superframe", "dot16.signal.frame"]
        )
        self.assertEqual([int(first) for first, _ in periods], [int(frame) // 16 * 4 for _, frame in periods])
        ies = tshark(self.capture, f"{tower} && dot16.ie.type", ["dot16.ie.type"])
        self.assertEqual(len(ies), self.report["bs"]["tower"]["assignment_ies"])
        basic_cid = next(event["basic_cid"] for event in self.events if event["event"] == "relay_connected")
        for field in ("dot16.pmap.diuc", "dot16.cqich.word"):
            self.assertEqual(
                {address for (address,) in tshark(self.capture, field, ["dot16.signal.address"])},
                {str(basic_cid)},
            )


if __name__ == "__main__":
    unittest.main()
