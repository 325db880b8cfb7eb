"""Steer the dot16 emulator of IEEE 802.16m/j networks, and read its results."""

from .errors import Ended, Error, Refused
from .results import report_rows, sweep_rows
from .run import Mobile, Observation, Run

__all__ = ["Ended", "Error", "Mobile", "Observation", "Refused", "Run", "report_rows", "sweep_rows"]
