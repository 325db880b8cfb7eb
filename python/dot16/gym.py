"""A Gymnasium environment in which an agent sets the scheduler's weights. It needs `pip install dot16[gym]`."""

import math
import os
from typing import Any

import gymnasium
import numpy as np

from .errors import Error
from .run import Mobile, Observation, Run

SINR_DB = (-30.0, 90.0)
LOG_BACKLOG = (0.0, 10.0)


class SchedulerEnv(gymnasium.Env):
    """An episode is a run of `scenario`, and a step is `frames` frames. `options` are those of `Run`.

    An action has a weight from 0 to 1 for each of `mobiles`: by default, all. The observation has a row for each,
    with its SINR in dB and log10(1 + its backlog in bytes). The reward is the megabits delivered to them, or from
    them if `direction` is "up". Override `features` and `reward` for others.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str],
        frames: int = 4,
        direction: str = "down",
        mobiles: list[str] | None = None,
        **options: Any,
    ) -> None:
        if direction not in ("down", "up"):
            raise Error(f'the direction is "down" or "up", not {direction!r}')
        if "seed" in options:
            raise Error("give the seed to reset()")
        self._scenario, self._frames, self._direction, self._options = scenario, frames, direction, options
        self.run = Run(scenario, **options)
        self._last = self.run.observe()
        self.mobiles = mobiles or list(self._last["ms"])
        if unknown := [name for name in self.mobiles if name not in self._last["ms"]]:
            self.close()
            raise Error(f"the scenario has no mobile {unknown[0]}")
        low, high = (np.array([ends] * len(self.mobiles), np.float32) for ends in zip(SINR_DB, LOG_BACKLOG))
        self.observation_space = gymnasium.spaces.Box(low, high)
        self.action_space = gymnasium.spaces.Box(0, 1, (len(self.mobiles),))

    def features(self, mobile: Mobile) -> list[float]:
        """One mobile's row of the observation."""
        is_down = self._direction == "down"
        sinr = mobile["dl_sinr_db"] if is_down else mobile["ul_sinr_db"]
        backlog = mobile["dl_backlog_bytes"] if is_down else mobile["ul_backlog_bytes"]
        sinr = SINR_DB[0] if sinr is None else min(max(sinr, SINR_DB[0]), SINR_DB[1])
        return [sinr, min(math.log10(1 + backlog), LOG_BACKLOG[1])]

    def reward(self, before: Observation, after: Observation) -> float:
        """What a step was worth."""

        def delivered(observation: Observation) -> int:
            mobiles = (observation["ms"][name] for name in self.mobiles)
            return sum(mobile["dl_bytes"] if self._direction == "down" else mobile["ul_bytes"] for mobile in mobiles)

        return 8e-6 * (delivered(after) - delivered(before))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Starts a run with that seed, or else with one drawn from the last. `options` are further settings."""
        super().reset(seed=seed)
        self.run.close()
        seed = int(self.np_random.integers(2**31)) if seed is None else seed
        settings = {**(self._options.get("set") or {}), **(options or {})}
        self.run = Run(self._scenario, **{**self._options, "set": settings, "seed": seed})
        self._last = self.run.observe()
        return self._observed(), dict(self._last)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        actions = [
            {"do": "set-weight", "node": name, "weight": float(weight), "direction": self._direction}
            for name, weight in zip(self.mobiles, action, strict=True)
        ]
        before, self._last = self._last, self.run.step(self._frames, actions)
        return self._observed(), self.reward(before, self._last), False, self.run.ended, dict(self._last)

    def close(self) -> None:
        self.run.close()

    def _observed(self) -> Any:
        return np.array([self.features(self._last["ms"][name]) for name in self.mobiles], np.float32)


gymnasium.register("dot16/Scheduler-v0", entry_point="dot16.gym:SchedulerEnv")
