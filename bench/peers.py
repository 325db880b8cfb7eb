"""Other projects' kernels. Speeds are items per CPU-second of this process."""

import ctypes
import time
from collections.abc import Callable

import numpy as np
from gnuradio import blocks, channels, fec, gr
from gnuradio import filter as filters

SAMPLE_RATE = 11.2e6
DOPPLER_HZ = 6.94  # 3 km/h at 2.5 GHz
# ITU-R M.1225 Pedestrian B.
PED_B_DELAYS = np.array([0, 200, 800, 1200, 2300, 3700]) * 1e-9 * SAMPLE_RATE
PED_B_GAINS = 10 ** (np.array([0, -0.9, -4.9, -8.0, -7.8, -23.9]) / 20)
PED_B_TAPS = 48

# 171 and 133 octal, with the newest bit lowest.
GENERATORS = (0o117, 0o155)
BLOCK_BITS = 48


def speed(block: gr.basic_block, item_bytes: int, items: int) -> float:
    """Items that `block` gives per CPU-second, less the cost of the flowgraph around it."""

    def cpu_seconds(chain: list[gr.basic_block]) -> float:
        top = gr.top_block()
        top.connect(
            blocks.null_source(item_bytes),
            *chain,
            blocks.head(item_bytes, items),
            blocks.null_sink(item_bytes),
        )
        start = time.process_time()
        top.run()
        return time.process_time() - start

    return items / (cpu_seconds([block]) - cpu_seconds([]))


def fading_model() -> float:
    """Samples through `selective_fading_model`, with its default 8 sinusoids."""
    delays, gains = PED_B_DELAYS.tolist(), PED_B_GAINS.tolist()
    model = channels.selective_fading_model(
        8, DOPPLER_HZ / SAMPLE_RATE, False, 0, 1, delays, gains, PED_B_TAPS
    )
    return speed(model, gr.sizeof_gr_complex, 300_000)


def static_filter() -> float:
    """Samples through `fft_filter_ccc` with Ped-B's taps, frozen."""
    taps = np.zeros(PED_B_TAPS, complex)
    taps[PED_B_DELAYS.round().astype(int)] = PED_B_GAINS
    return speed(filters.fft_filter_ccc(1, taps.tolist()), gr.sizeof_gr_complex, 50_000_000)


def viterbi(block_bits: int, tail_biting: bool) -> float:
    """Bits out of gr-fec's `cc_decoder`, whose work does not depend on its input."""
    mode = fec.CC_TAILBITING if tail_biting else fec.CC_TERMINATED
    decoder = fec.cc_decoder.make(block_bits, 7, 2, list(GENERATORS), 0, -1, mode)
    return speed(fec.decoder(decoder, 1, 1), 1, 24_000_000)


class OsmoCode(ctypes.Structure):
    """libosmocore's `struct osmo_conv_code`."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("N", "K", "len", "term")),
        *(
            (name, ctypes.c_void_p)
            for name in ("next_output", "next_state", "term_output", "term_state", "puncture")
        ),
    )


def block_errors(ours: Callable[[bytes], bytes], snr_db: float, count: int) -> tuple[int, int]:
    """Our block errors and libosmocore's, on the same noisy blocks from libosmocore's encoder."""
    tail_biting = 2
    registers = np.arange(128)
    x, y = (
        [(int(register) & generator).bit_count() % 2 for register in registers] for generator in GENERATORS
    )
    outputs = (2 * np.array(x) + y).astype(np.uint8)
    states = (registers % 64).astype(np.uint8)
    code = ctypes.byref(OsmoCode(2, 7, BLOCK_BITS, tail_biting, outputs.ctypes.data, states.ctypes.data))
    osmocore = ctypes.CDLL("libosmocore.so")

    random = np.random.default_rng(1)
    sent = random.integers(0, 2, (count, BLOCK_BITS), np.uint8)
    coded = np.zeros((count, 2 * BLOCK_BITS), np.uint8)
    for bits, out in zip(sent, coded):
        osmocore.osmo_conv_encode(code, bits.ctypes, out.ctypes)
    received = 1.0 - 2.0 * coded + random.normal(0, 10 ** (-snr_db / 20), coded.shape)
    soft = np.clip(np.round(32 * received), -127, 127).astype(np.int8)

    theirs = np.zeros_like(sent)
    for block, out in zip(soft, theirs):
        osmocore.osmo_conv_decode(code, block.ctypes, out.ctypes)
    mine = np.unpackbits(np.frombuffer(ours(soft.tobytes()), np.uint8)).reshape(sent.shape)
    return int((mine != sent).any(axis=1).sum()), int((theirs != sent).any(axis=1).sum())
