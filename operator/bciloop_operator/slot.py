"""The operator's knowledge of one connected module."""

import time
from collections import deque
from dataclasses import dataclass, field

from bciloop.component import Problem
from bciloop.parameters import ParameterRecord, ParameterSet
from bciloop.parts import recorded_parts
from bciloop.plugins import Part
from bciloop.signals import SignalProperties
from bciloop.states import State
from bciloop.system import Role

SILENT_AFTER_SECONDS = 1.0


@dataclass(eq=False)
class Slot:
    role: Role
    peer: bytes
    name: str
    """The preset, session or plug-in that the module was started with; empty for the default."""
    host: str
    pid: int
    parameters: ParameterSet = field(default_factory=ParameterSet)
    """As published."""
    states: list[State] = field(default_factory=list)
    published: bool = False
    configured: bool = False
    running: bool = False
    silent: bool = False
    """No heartbeat for a second: busy, frozen or cut off."""
    last_error: str = ""
    last_heard: float = field(default_factory=time.monotonic)
    output: SignalProperties | None = None
    problems: list[Problem] = field(default_factory=list)
    answer: str = ""
    """Its reply to the request under way: done, failed, or empty so far."""
    known: ParameterSet = field(default_factory=ParameterSet)
    """What it has been sent since the last Set Config."""
    changed: list[ParameterRecord] = field(default_factory=list)
    unsent: deque[bytes] = field(default_factory=deque)

    @property
    def parts(self) -> list[Part]:
        return recorded_parts(self.parameters, self.role)

    @property
    def address(self) -> str:
        return self.parameters.text("ListeningAddress")
