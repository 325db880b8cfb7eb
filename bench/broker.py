"""The GNU Radio flowgraph that srsRAN users put between one base station and several terminals, tuned.

It scales and adds one antenna's samples, with no fading and no noise. The radios at its ports are
played by the calling process, and only the flowgraph's own process is timed.
"""

import multiprocessing
import struct
import time
from multiprocessing.connection import Connection

import zmq

SAMPLE_RATE = 11.2e6
SAMPLE_BYTES = 8
ANY_PORT = "tcp://127.0.0.1:*"
TIMEOUT_MS = 100
# Stream buffers of this many items halve its cost.
BUFFER_ITEMS = 131_072
WARM_UP_S = 1.0
TIMED_S = 3.0


def flowgraph(transmitters: list[str], parent: Connection) -> None:
    """Sends the parent its receivers' addresses, and at the end its CPU-seconds per emulated second."""
    from gnuradio import blocks, gr, zeromq

    gr.logging().set_default_level(gr.log_levels.warn)
    inputs = [zeromq.req_source(SAMPLE_BYTES, 1, address, TIMEOUT_MS) for address in transmitters]
    outputs = [zeromq.rep_sink(SAMPLE_BYTES, 1, ANY_PORT, TIMEOUT_MS) for _ in transmitters]
    uplink_sum = blocks.add_cc()
    buffered = [*inputs, uplink_sum]
    top = gr.top_block()
    top.connect(uplink_sum, outputs[0])
    for terminal in range(1, len(transmitters)):
        losses = [blocks.multiply_const_cc(0.5) for _ in range(2)]
        top.connect(inputs[0], losses[0], outputs[terminal])
        top.connect(inputs[terminal], losses[1], (uplink_sum, terminal - 1))
        buffered += losses
    for block in buffered:
        block.set_min_output_buffer(BUFFER_ITEMS)

    top.start()
    parent.send([output.last_endpoint() for output in outputs])
    marks = []
    for pause in (WARM_UP_S, TIMED_S):
        time.sleep(pause)
        each_way = sum(output.nitems_read(0) for output in outputs[:2]) / 2
        marks.append((time.process_time(), each_way / SAMPLE_RATE))
    parent.send((marks[1][0] - marks[0][0]) / (marks[1][1] - marks[0][1]))
    top.stop()
    top.wait()


def cost(terminals: int) -> float:
    """The flowgraph's CPU-seconds per emulated second, fed a millisecond of samples at a time."""
    samples = struct.pack("<f", 0.5) * (2 * round(SAMPLE_RATE / 1000))
    demand = struct.pack("<I", 1 << 20)
    context = zmq.Context()
    transmitters = [context.socket(zmq.REP) for _ in range(1 + terminals)]
    for socket in transmitters:
        socket.bind(ANY_PORT)
    addresses = [socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in transmitters]

    spawner = multiprocessing.get_context("spawn")
    ours, theirs = spawner.Pipe()
    child = spawner.Process(target=flowgraph, args=(addresses, theirs))
    child.start()
    theirs.close()
    try:
        poller = zmq.Poller()
        for socket in transmitters:
            poller.register(socket, zmq.POLLIN)
        for address in ours.recv():
            receiver = context.socket(zmq.REQ)
            receiver.connect(address)
            receiver.send(demand)
            poller.register(receiver, zmq.POLLIN)
        poller.register(ours.fileno(), zmq.POLLIN)
        while True:
            for ready, _ in poller.poll():
                if not isinstance(ready, zmq.Socket):
                    return float(ours.recv())
                ready.recv(copy=False)
                ready.send(samples if ready in transmitters else demand, copy=False)
    finally:
        child.kill()
        child.join()
        context.destroy(linger=0)
