"""A run that a program steers."""

import json
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self, TypedDict

from .client import Client, Unreachable
from .errors import Ended, Error
from .process import Process, setting

POLL_S = 0.005


class Mobile(TypedDict):
    """What is known of one mobile."""

    state: str
    serving: str | None
    dl_sinr_db: float | None
    ul_sinr_db: float | None
    dl_backlog_bytes: int
    ul_backlog_bytes: int
    dl_bytes: int
    ul_bytes: int
    neighbours: dict[str, float]


class Observation(TypedDict):
    """Every mobile, by its name, at one moment."""

    t_ms: float
    ms: dict[str, Mobile]


class Run:
    """A run of a scenario's file, or of a built-in one. It stands still after its first frame, and between steps.

    `set`, `seed` and `duration` are as for `dot16 run`, and `flags` are any others of its flags. The results are
    kept only if `out` names a folder for them. Without `in_process`, each node has its own process.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str],
        *,
        set: Mapping[str, Any] | None = None,
        seed: int | None = None,
        duration: str | None = None,
        out: str | os.PathLike[str] | None = None,
        in_process: bool = True,
        flags: Sequence[str] = (),
    ) -> None:
        arguments = [f"--set={key}={setting(value)}" for key, value in (set or {}).items()]
        arguments += [f"--{key}={value}" for key, value in [("seed", seed), ("duration", duration)] if value is not None]
        arguments += ["--in-process"] if in_process else []
        process = Process([*arguments, *flags, "--", os.fspath(scenario)], out)
        try:
            self._begin(Client(process.address(), process.token), process)
            self._settle()
            self._pass_on_warnings()
        except BaseException:
            process.close()
            raise

    @classmethod
    def attach(cls, address: str | None = None, token: str | None = None) -> Self:
        """A run that was started with `--listen`. Closing this leaves it as it is.

        The defaults are those of `dot16 ctl`: DOT16_API or 127.0.0.1:8016, and DOT16_API_TOKEN.
        """
        run = cls.__new__(cls)
        address = address or os.environ.get("DOT16_API") or "127.0.0.1:8016"
        run._begin(Client(address, token or os.environ.get("DOT16_API_TOKEN", "")), None)
        run.status()
        return run

    def _begin(self, client: Client, process: Process | None) -> None:
        self._client, self._process = client, process
        self._ended, self._next_event = False, 0
        self._report: dict[str, Any] | None = None

    @property
    def address(self) -> str:
        """Where its page, its metrics and its API are served."""
        return self._client.address

    @property
    def ended(self) -> bool:
        """Whether it has reached its duration, or was stopped."""
        return self._ended

    def step(self, frames: int = 1, actions: Iterable[Mapping[str, Any]] = ()) -> Observation:
        """Carries out the actions, all or none, runs so many frames of 5 ms, and gives the observation.

        An action is such as `{"do": "set-weight", "node": "car", "weight": 3}`.
        """
        answer = self._request("step", {"frames": frames, "actions": [dict(it) for it in actions], "observe": True})
        # A step that takes over a minute is answered before it is done.
        if answer["state"] in ("running", "waiting"):
            self._settle()
            return self.observe()
        if answer["state"] == "ended":
            self._finish()
        observation: Observation = answer["observation"]
        return observation

    def steps(self, frames: int = 1) -> Iterator[Observation]:
        """Steps until the run ends, and gives each observation that can still be acted on."""
        while not self._ended:
            try:
                observation = self.step(frames)
            except Ended:
                return
            if not self._ended:
                yield observation

    def do(self, action: str, **keys: Any) -> None:
        """Carries out an action of a scenario's events, or `pause` or `resume`."""
        if action == "stop" and not keys:
            return self.stop()
        self._request(action, keys)

    def do_all(self, actions: Iterable[Mapping[str, Any]]) -> None:
        """Carries out the actions, all or none, in one request."""
        self._request("actions", {"actions": [dict(action) for action in actions]})

    def observe(self) -> Observation:
        """The observation, without a step."""
        observation: Observation = self._request("observation")
        return observation

    def status(self) -> dict[str, Any]:
        """Its state, its time and its speed."""
        return dict(self._request("status"))

    def events(self, after: int | None = None) -> list[dict[str, Any]]:
        """The events from that number on; by default, those since the last call."""
        first = self._next_event if after is None else after
        if self._ended and self._process:
            self._check_open()
            if len(list(self._process.folder.glob("events*"))) > 1:
                raise Ended("the run has ended, and its first events are no longer kept")
            lines = (self._process.folder / "events.jsonl").read_text(encoding="utf-8").splitlines()
            self._next_event = len(lines)
            return [json.loads(line) for line in lines[first:]]
        answer = self._request(f"events?after={first}")
        self._next_event = answer["next"]
        return list(answer["events"])

    def report(self) -> dict[str, Any]:
        """The report so far, or the final one. That of a run that this started outlasts the closing."""
        return self._report or dict(self._request("report"))

    def stop(self) -> None:
        """Ends the run, and waits for its results."""
        with suppress(Ended):
            self._request("stop", {})
            self._finish()

    def close(self) -> None:
        """Stops a run that this started, and leaves nothing of it but `out`."""
        try:
            if self._process:
                self.stop()
        finally:
            self._ended = True
            self._client.close()
            if self._process:
                self._process.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # The error that ended the block says more than one from winding down.
        with suppress(*([Error] if kind else [])):
            self.close()

    def _request(self, path: str, keys: dict[str, Any] | None = None) -> Any:
        if self._ended:
            raise Ended("the run has ended")
        try:
            return self._client.request(path, keys)
        except Unreachable:
            if not self._process:
                raise
        except Ended:
            pass
        self._finish()
        raise Ended("the run has ended")

    def _settle(self) -> None:
        with suppress(Ended):
            while self.status()["state"] != "paused":
                time.sleep(POLL_S)

    def _finish(self) -> None:
        self._ended = True
        self._client.close()
        if self._process:
            self._process.wait()
            self._report = json.loads((self._process.folder / "report.json").read_text(encoding="utf-8"))
            self._pass_on_warnings()

    def _check_open(self) -> None:
        if self._process and not self._process.folder.exists():
            raise Ended("the run is closed, and its events are kept only with `out`")

    def _pass_on_warnings(self) -> None:
        for warning in self._process.new_warnings() if self._process else []:
            warnings.warn(warning, stacklevel=3)
