"""Measuring a signal from its level just before an event."""

import numpy as np

from bciloop import Expression, Filter, Parameter, Signal, SignalProperties, States


class Baseline(Filter):
    """Subtract each channel's level from just before the feedback; until then, before the trial."""

    triggers = Parameter(
        "BaselineTriggers",
        ["InTrial", "Feedback"],
        kind=Expression,
        doc="the baseline is taken anew when one of these turns true",
    )
    length = Parameter(
        "BaselineDuration", "0s", low=0, high="60s", doc="time averaged; 0 for the last value"
    )

    def initialize(self, signal: SignalProperties) -> None:
        self._kept = max(1, self.length.elements(signal.elements))
        self._history = np.empty((signal.channels, 0))
        self._level = np.zeros((signal.channels, 1))
        self._were_true = [False] * len(self.triggers)

    def process(self, block: Signal, states: States) -> Signal:
        are_true = [bool(trigger.evaluate(states)) for trigger in self.triggers]
        risen = any(now > before for now, before in zip(are_true, self._were_true, strict=True))
        self._were_true = are_true
        with np.errstate(invalid="ignore"):  # infinity less infinity
            if risen and self._history.size:
                self._level = self._history.mean(axis=1, keepdims=True)
            self._history = np.hstack((self._history, block.data))[:, -self._kept :]
            return block.with_data(block.data - self._level)
