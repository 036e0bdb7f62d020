"""Voiding trials in which the signal swings too far."""

import numpy as np

from bciloop import Expression, Filter, Parameter, Signal, SignalProperties, State, States


class RangeCheck(Filter):
    """Set Artifact, to the end of the trial, once a channel exceeds its range or is not finite."""

    new_states = (State("Artifact"),)
    limits = Parameter(
        "RangeLimits",
        ["200muV", "800muV"],
        low=0,
        doc="largest swing in a trial, peak to peak: one for all channels, or one each; 0 for any",
    )
    in_trial = Parameter(
        "RangeCondition", "InTrial", kind=Expression, doc="true while a trial lasts"
    )

    def initialize(self, signal: SignalProperties) -> None:
        if len(self.limits) not in (1, signal.channels):
            self.fail(
                "RangeLimits",
                f"expected one value, or one for each of {signal.channels} channels,"
                f" got {len(self.limits)}",
            )
        self._limits = np.array([limit or np.inf for limit in self.limits])
        self._extremes = np.empty((signal.channels, 0))

    def process(self, block: Signal, states: States) -> Signal:
        if not self.in_trial.evaluate(states):
            self._extremes = self._extremes[:, :0]
            states["Artifact"] = 0
            return block
        seen = np.hstack((self._extremes, block.data))
        low, high = seen.min(axis=1), seen.max(axis=1)
        self._extremes = np.column_stack((low, high))
        if not np.isfinite(self._extremes).all() or (high - low > self._limits).any():
            states["Artifact"] = 1
        return block
