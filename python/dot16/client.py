"""One connection to a run's HTTP API."""

import http.client
import json
import time
import weakref
from typing import Any

from .errors import Ended, Error, Refused

# A run answers a long step, unfinished, after 60 s, and closes a connection that is idle for 10 s.
DEADLINE_S = 90
IDLE_S = 5


class Unreachable(Error):
    """No run answers."""


class Client:
    def __init__(self, address: str, token: str) -> None:
        host = address.removeprefix("http://").rstrip("/")
        self.address = f"127.0.0.1:{host}" if host.isdigit() else host
        try:
            self._connection = http.client.HTTPConnection(self.address, timeout=DEADLINE_S)
        except http.client.InvalidURL as error:
            raise Error(f"{address} is not an address such as 127.0.0.1:8016") from error
        weakref.finalize(self, self._connection.close)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._used = 0.0

    def request(self, path: str, keys: dict[str, Any] | None = None) -> Any:
        """GETs /api/PATH, or POSTs the keys there. It never tries twice, as an action might then happen twice."""
        method, body = ("GET", None) if keys is None else ("POST", encode(keys))
        if time.monotonic() - self._used > IDLE_S:
            self.close()
        # A request that is interrupted leaves the connection unfit for another.
        self._used = 0.0
        try:
            self._connection.request(method, f"/api/{path}", body, self._headers)
            response = self._connection.getresponse()
            text = response.read().decode(errors="replace")
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(f"no run answers at {self.address}: {error}") from error
        self._used = time.monotonic()
        try:
            answer = json.loads(text)
        except ValueError:
            answer = None
        if response.status == 200 and isinstance(answer, dict):
            return answer
        reason = answer.get("error", text) if isinstance(answer, dict) else text.strip()[:200]
        if response.status == 409:
            raise Ended(reason)
        raise Refused(reason) if 400 <= response.status < 500 else Error(f"{self.address} answers: {reason}")

    def close(self) -> None:
        self._connection.close()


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
