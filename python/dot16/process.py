"""The `dot16 run` that a Run starts."""

import json
import os
import re
import secrets
import shutil
import subprocess
import tempfile
import time
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .client import plain
from .errors import Error, Refused

# How long a run has to write its results once it is told to stop.
WIND_DOWN_S = 30
# The exit statuses of a failed check, and of bad input.
CHECK_FAILED, BAD_INPUT = 1, 2


class Process:
    """It stops when its standard input ends, and so with this program, however that dies."""

    def __init__(self, arguments: Sequence[str], out: str | os.PathLike[str] | None) -> None:
        name = os.environ.get("DOT16") or "dot16"
        program = shutil.which(name)
        if program is None:
            raise Error(f"there is no program {name}; put dot16 on the path, or name it in DOT16")
        scratch = Path(tempfile.mkdtemp(prefix="dot16-"))
        self.folder = scratch / "results" if out is None else Path(out).absolute()
        self.token = secrets.token_hex(16)
        self._log = scratch / "stderr"
        environment = {**os.environ, "DOT16_API_TOKEN": self.token}
        environment.pop("DOT16_API_TOKEN_FILE", None)
        flags = ["--listen=127.0.0.1:0", "--paused", "--quiet", "--stop-at-eof", f"--out={self.folder}"]
        with self._log.open("wb") as log:
            self._child = subprocess.Popen(
                [program, "run", *flags, *arguments],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )
        self._lines_seen = 0
        self.close = weakref.finalize(self, clean_up, self._child, scratch, os.getpid())

    def address(self) -> str:
        """Waits until it listens."""
        while not (found := re.search(r"listening at http://(\S+)/", self._said())):
            if self._child.poll() is not None:
                self.wait()
                raise Error(f"dot16 ended before it listened: {self._said()}")
            time.sleep(0.005)
        return found[1]

    def new_warnings(self) -> list[str]:
        lines = [line.removeprefix("warning: ") for line in self._said().splitlines() if line.startswith("warning: ")]
        seen, self._lines_seen = self._lines_seen, len(lines)
        return lines[seen:]

    def wait(self) -> None:
        """Waits for it to end, and raises its error if it had one."""
        try:
            status = self._child.wait(WIND_DOWN_S)
        except subprocess.TimeoutExpired as error:
            raise Error(f"dot16 does not answer, and has not ended in {WIND_DOWN_S} s") from error
        if status not in (0, CHECK_FAILED):
            message = self._said().partition("error: ")[2].strip() or f"dot16 ended with status {status}"
            raise Refused(message) if status == BAD_INPUT else Error(message)

    def _said(self) -> str:
        return self._log.read_text(errors="replace")


def clean_up(child: "subprocess.Popen[bytes]", scratch: Path, owner: int) -> None:
    # A forked copy of this program must leave the run alone.
    if os.getpid() != owner:
        return
    child.terminate()
    try:
        child.communicate(timeout=WIND_DOWN_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
    shutil.rmtree(scratch, ignore_errors=True)


def setting(value: Any) -> str:
    """A value as `--set` takes it. None removes the key."""
    if value is None:
        return ""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else toml(value)


def toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(os.fspath(value) if isinstance(value, os.PathLike) else value, default=plain, ensure_ascii=False)
