"""Reads dot16's samples with other people's tools, and gives it back what those tools wrote."""

import json
import os
import re
import resource
import signal
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr, zeromq
from sigmf import sigmffile

DOT16 = os.environ["DOT16"]
SCENARIO = Path(__file__).with_name("scenario.toml")
RATE = 11_200_000
WORK = tempfile.TemporaryDirectory()


def command(name: str, *flags: str, scenario: Path = SCENARIO) -> list[str]:
    return [DOT16, "run", str(scenario), "--quiet", "--out", f"{WORK.name}/{name}", *flags]


def report(name: str) -> Any:
    return json.loads(Path(WORK.name, name, "report.json").read_text())


def recording(node: str) -> Path:
    return Path(WORK.name, "recorded", f"{node}.sigmf-meta")


def data(meta: Path) -> Path:
    return meta.with_suffix(".sigmf-data")


def new_recording(name: str, datatype: str = "cf32_le") -> Path:
    meta = Path(WORK.name, f"{name}.sigmf-meta")
    fields = {"core:datatype": datatype, "core:sample_rate": RATE, "core:version": "1.0.0"}
    meta.write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    return meta


def decode(meta: Path) -> dict[str, list[Any]]:
    """The events that `dot16 decode` prints, by kind. It may use 64 MB."""
    printed = subprocess.check_output(
        [DOT16, "decode", "--json", str(meta)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (64 << 20, 64 << 20)),
    )
    events: dict[str, list[Any]] = {}
    for event in map(json.loads, printed.splitlines()):
        events.setdefault(event["event"], []).append(event)
    return events


def start_stream(name: str, node: str, *flags: str) -> tuple[subprocess.Popen[str], int]:
    run = subprocess.Popen(
        command(name, "--stream", node, "--stream-at", "0", *flags), stderr=subprocess.PIPE, text=True
    )
    assert run.stderr is not None
    return run, int(run.stderr.readline().rsplit(":", 1)[1])


def autocorrelation(samples: Any) -> Any:
    return np.abs(np.fft.ifft(np.abs(np.fft.fft(samples, 1 << 21)) ** 2))


def setUpModule() -> None:
    window = ["--record-from", "42ms", "--record-for", "200ms"]
    subprocess.run(command("recorded", "--record", "car", "--record", "near", *window), check=True)


class Recordings(unittest.TestCase):
    def test_they_are_valid_sigmf(self) -> None:
        for node in ["car", "near"]:
            subprocess.run(["sigmf_validate", str(recording(node))], check=True)
            # The validator does not look at these.
            meta = json.loads(recording(node).read_text())
            self.assertIn("core:version", meta["global"])
            self.assertEqual(data(recording(node)).stat().st_size, 8 * RATE // 5)
            ends = [note["core:sample_start"] + note["core:sample_count"] for note in meta["annotations"]]
            self.assertEqual(max(ends), RATE // 5)

    def test_annotations_mark_what_is_sent(self) -> None:
        sent = np.fromfile(data(recording("near")), np.complex64)
        marked = np.zeros(len(sent), bool)
        for note in json.loads(recording("near").read_text())["annotations"]:
            if note["core:label"] == "downlink":
                marked[note["core:sample_start"] :][: note["core:sample_count"]] = True
        self.assertFalse(sent[~marked].any())
        self.assertGreater(np.mean(sent[marked] != 0), 0.999)

    def test_numpy_finds_the_frame_the_band_and_the_prefix(self) -> None:
        heard = np.fromfile(data(recording("car")), np.complex64)[-16 * 56_000 :].astype(complex)
        busy = np.convolve(np.abs(heard) ** 2, np.ones(64), "same")
        busy = (busy > np.sqrt(np.percentile(busy, 10) * np.percentile(busy, 90))) * 1.0
        self.assertAlmostEqual(40_000 + np.argmax(autocorrelation(busy)[40_000:80_000]), 56_000, delta=5)

        spectrum = np.mean(np.abs(np.fft.fft(heard.reshape(-1, 1000) * np.hanning(1000))) ** 2, axis=0)
        self.assertAlmostEqual(
            np.sum(spectrum > np.median(spectrum) / 10) * RATE / 1000, 9.46e6, delta=0.05e6
        )

        self.assertEqual(600 + np.argmax(autocorrelation(heard)[600:1100]), 1024)
        # The prefix repeats the end of its symbol, so this product pulses at the symbol rate.
        pulses = np.abs(np.fft.fft(heard[1024:] * heard[:-1024].conj(), 1 << 21))
        lengths = np.arange(1040, 1300)
        strength = [pulses[round((1 << 21) / length) - 1 :][:3].max() for length in lengths]
        # The gaps in each frame split that line into lines 200 Hz apart, which is 24 samples of length.
        self.assertAlmostEqual(lengths[np.argmax(strength)] - 1024, 128, delta=16)

    def test_decode_finds_both_cells_and_the_broadcasts(self) -> None:
        events = decode(recording("car"))
        self.assertEqual([cell["cell_id"] for cell in events["cell"]], [17])
        self.assertEqual([cell["cell_id"] for cell in events["survey"][0]["cells"]], [17, 42])
        self.assertEqual([(cell["cell_id"], cell["dl_ul"]) for cell in events["neighbour"]], [(42, "5:3")])
        self.assertLessEqual({"UCD", "DCD"}, {message["name"] for message in events["message"]})
        # The cell is 600 m away, which is 22 samples.
        notes = json.loads(recording("car").read_text())["annotations"]
        cell = events["cell"][0]
        bch = {note["core:comment"] for note in notes if note["core:label"] == "BCH"}
        self.assertIn(f"frame {cell['frame']}", bch)
        start = min(
            note["core:sample_start"] for note in notes if note["core:comment"] == f"frame {cell['frame']}"
        )
        self.assertAlmostEqual(cell["sample"] - start, 22, delta=3)

    def test_an_archive_of_the_sigmf_library_decodes_as_its_files_do(self) -> None:
        archive = sigmffile.fromfile(str(recording("car"))).archive(name=f"{WORK.name}/archive.sigmf")
        self.assertEqual(decode(Path(archive)), decode(recording("car")))

    def test_what_gnu_radio_has_impaired_still_decodes(self) -> None:
        clean = decode(recording("car"))["cell"][0]
        rms = float(np.std(np.fromfile(data(recording("car")), np.complex64)))
        floats, integers = new_recording("floats"), new_recording("integers", "ci16_le")
        graph, add = gr.top_block(), blocks.add_cc()
        graph.connect(
            blocks.file_source(gr.sizeof_gr_complex, str(data(recording("car"))), False),
            blocks.delay(gr.sizeof_gr_complex, 12_345),
            blocks.rotator_cc(2 * np.pi * 31_000 / RATE),
            add,
        )
        graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, rms / 2, 1), (add, 1))
        sinks = [
            blocks.file_sink(gr.sizeof_gr_complex, str(data(floats))),
            blocks.file_sink(2, str(data(integers))),
        ]
        graph.connect(add, sinks[0])
        graph.connect(add, blocks.complex_to_interleaved_short(False, 2000 / rms), sinks[1])
        graph.run()
        for sink in sinks:
            sink.close()
        for meta in [floats, integers]:
            events = decode(meta)
            cell = events["cell"][0]
            self.assertEqual(cell["bch"], clean["bch"])
            self.assertAlmostEqual(cell["offset_hz"] - clean["offset_hz"], 31_000, delta=100)
            frames = cell["frame"] - clean["frame"]
            self.assertAlmostEqual(cell["sample"] - clean["sample"] - 56_000 * frames, 12_345, delta=3)
            self.assertIn("UCD", {message["name"] for message in events["message"]})

    def test_a_recording_larger_than_memory_is_streamed(self) -> None:
        meta = new_recording("long")
        with data(meta).open("wb") as file:
            file.seek(160 << 20)
            file.write(data(recording("near")).read_bytes())
        self.assertEqual(decode(meta)["cell"][0]["cell_id"], 17)

    def test_faults_have_their_cause_and_status(self) -> None:
        for size, status, cause in [(0, 2, "is empty"), (13, 2, "is truncated"), (80_000, 1, "no cell")]:
            meta = new_recording("faulty")
            data(meta).write_bytes(bytes(size))
            done = subprocess.run([DOT16, "decode", str(meta)], capture_output=True, text=True, check=False)
            self.assertEqual(done.returncode, status)
            self.assertIn(cause, done.stderr)

    def test_gnu_radios_noise_interferes_as_its_link_budget_says(self) -> None:
        meta, graph = new_recording("noise"), gr.top_block()
        sink = blocks.file_sink(gr.sizeof_gr_complex, str(data(meta)))
        graph.connect(
            analog.noise_source_c(analog.GR_GAUSSIAN, 7, 1), blocks.head(gr.sizeof_gr_complex, 100_003), sink
        )
        graph.run()
        sink.close()
        scenario = Path(WORK.name, "jammed.toml")
        scenario.write_text(
            SCENARIO.read_text()
            + '[[interferer]]\nname = "jammer"\nkind = "sigmf"\nfile = "noise.sigmf-meta"\n'
            'position = [600, 100]\npower = "20dBm"\n'
        )
        subprocess.run(
            command("jammed", "--duration", "5ms", "--record", "car", scenario=scenario), check=True
        )
        uplink = np.fromfile(Path(WORK.name, "jammed", "car.sigmf-data"), np.complex64)[36_000:]
        self.assertAlmostEqual(10 * np.log10(np.var(uplink)), 20 - (130.19 - 37.6), delta=0.2)


class Stream(unittest.TestCase):
    def test_each_gnu_radio_source_receives_a_decodable_signal(self) -> None:
        run, port = start_stream("streamed", "near", "--duration", "forever")
        try:
            for source in [zeromq.sub_source, zeromq.pull_source, zeromq.req_source]:
                meta, graph = new_recording(source.__name__), gr.top_block()
                sink = blocks.file_sink(gr.sizeof_gr_complex, str(data(meta)))
                # No more than the stream queues, so that even a slow reader gets it whole.
                head = blocks.head(gr.sizeof_gr_complex, RATE * 75 // 1000)
                graph.connect(source(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}"), head, sink)
                graph.run()
                sink.close()
                self.assertEqual(decode(meta)["cell"][0]["cell_id"], 17)
        finally:
            run.send_signal(signal.SIGINT)
            run.communicate()

    def test_neither_a_stalled_reader_nor_a_recording_changes_the_run(self) -> None:
        subprocess.run(command("plain"), check=True)
        run, port = start_stream("stalled", "car")
        with socket.create_connection(("127.0.0.1", port)) as stalled:
            stalled.sendall(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL".ljust(64, b"\0"))
            stalled.sendall(b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03SUB")
            tally = run.communicate()[1]
        self.assertEqual(run.returncode, 0)
        self.assertTrue(re.search(r" [1-9]\d* dropped", tally), tally)
        self.assertEqual(
            {report(name)["digest"] for name in ["stalled", "recorded"]}, {report("plain")["digest"]}
        )


if __name__ == "__main__":
    with WORK:
        unittest.main(verbosity=2)
