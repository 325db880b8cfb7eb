"""What the suites share: the clone, a run's API, and waiting."""

import json
import socket
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DEADLINE_S = 180
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def get(address: str, path: str) -> bytes:
    with LOOPBACK.open(f"http://{address}{path}", timeout=10) as response:
        return bytes(response.read())


def report(address: str) -> Any:
    return json.loads(get(address, "/api/report"))


def wait_for(what: str, lacking: Callable[[], object]) -> None:
    """Polls until `lacking` gives nothing, and says how long that took."""
    began = time.monotonic()
    while True:
        try:
            last = lacking()
        except OSError as error:
            last = error
        if not last:
            print(f"{what} (after {time.monotonic() - began:.0f} s)", flush=True)
            return
        assert time.monotonic() - began < DEADLINE_S, f"never seen: {what}; lacking: {last}"
        time.sleep(0.2)
