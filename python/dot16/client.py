"""One connection to a run's HTTP API."""

import json
import re
import socket
import time
from typing import Any
from urllib.parse import quote, urlsplit

from .errors import Ended, Error, Refused

# A run answers a long step, unfinished, after 60 s, and closes a connection that is idle for 10 s.
DEADLINE_S = 90
IDLE_S = 5
READ_BYTES = 1 << 16
HEAD = re.compile(rb"HTTP/1\.[01] (\d{3}).*?\r\ncontent-length: *(\d+)\r\n", re.DOTALL | re.IGNORECASE)


class Unreachable(Error):
    """No run answers."""


class Client:
    """It speaks the little HTTP that a run does, as `http.client` takes longer over a step than the run itself."""

    _socket: socket.socket | None = None

    def __init__(self, address: str, token: str) -> None:
        host = address.removeprefix("http://").rstrip("/")
        self.address = f"127.0.0.1:{host}" if host.isdigit() else host
        try:
            parts = urlsplit(f"//{self.address}")
            if not parts.hostname or parts.netloc != self.address or " " in self.address:
                raise ValueError(address)
            self._peer = parts.hostname, parts.port or 80
        except ValueError as error:
            raise Error(f"{address} is not an address such as 127.0.0.1:8016") from error
        if not token.isprintable():
            raise Error("the token holds a line break, or another character that cannot be sent")
        self._headers = f"Host: {self.address}\r\n" + (f"Authorization: Bearer {token}\r\n" if token else "")
        self._used = 0.0

    def request(self, path: str, keys: dict[str, Any] | None = None) -> Any:
        """GETs /api/PATH, or POSTs the keys there. It never tries twice, as an action might then happen twice."""
        method, body = ("GET", b"") if keys is None else ("POST", encode(keys))
        head = f"{method} /api/{quote(path, '?=')} HTTP/1.1\r\n{self._headers}Content-Length: {len(body)}\r\n\r\n"
        if time.monotonic() - self._used > IDLE_S:
            self.close()
        # A request that is interrupted leaves the connection unfit for another.
        self._used = -IDLE_S
        try:
            status, text = self._exchange(head.encode() + body)
        except OSError as error:
            raise Unreachable(f"no run answers at {self.address}: {error}") from error
        self._used = time.monotonic()
        try:
            answer = json.loads(text)
        except ValueError:
            answer = None
        if status == 200 and isinstance(answer, dict):
            return answer
        reason = answer.get("error", text) if isinstance(answer, dict) else text.strip()[:200]
        if status == 409:
            raise Ended(reason)
        raise Refused(reason) if 400 <= status < 500 else Error(f"{self.address} answers: {reason}")

    def _exchange(self, request: bytes) -> tuple[int, str]:
        if self._socket is None:
            self._socket = socket.create_connection(self._peer, DEADLINE_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection, received = self._socket, bytearray()

        def read_more() -> None:
            if not (more := connection.recv(READ_BYTES)):
                raise ConnectionError("it closed the connection")
            received.extend(more)

        connection.sendall(request)
        while (end := received.find(b"\r\n\r\n")) < 0 and len(received) < READ_BYTES:
            read_more()
        head, start = bytes(received[: end + 2]), end + 4
        if not (found := HEAD.match(head)):
            raise ConnectionError("what answers is not dot16")
        status, length = int(found[1]), int(found[2])
        while len(received) < start + length:
            read_more()
        # After a refusal, the run may not have read the whole request.
        if status != 200 or b"connection: close" in head.lower():
            self.close()
        return status, received[start:].decode(errors="replace")

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    __del__ = close


def encode(keys: dict[str, Any]) -> bytes:
    try:
        return json.dumps(keys, default=plain, allow_nan=False).encode()
    except ValueError as error:
        raise Refused(f"a value is not a finite number: {keys}") from error


def plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{value!r} is not text, a number or a list")
