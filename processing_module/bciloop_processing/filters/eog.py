"""Taking the eyes' potential out of the EEG."""

import numpy as np

from bciloop import Expression, Filter, Parameter, Signal, SignalProperties, State, States

_ALWAYS, _SAME_SIGN, _VOID = range(3)


class EOGCorrection(Filter):
    """Correct each channel by a = EOGFactor x the EOG channel, which is not put out.

    The last two modes subtract only where a has the signal's sign, and give 0 where a is the
    larger, so that the correction itself never moves the cursor.
    """

    new_states = (State("Artifact"),)
    channel = Parameter("EOGChannel", "vEOG", doc="name or number of the vertical EOG")
    factor = Parameter("EOGFactor", 0.15, low=-1, high=1, doc="its share in the EEG; 0 is off")
    mode = Parameter(
        "EOGMode",
        _SAME_SIGN,
        choices=("always", "same sign", "void"),
        doc="when to subtract; the last also voids a trial in which the eyes outweigh the signal",
    )
    tolerance = Parameter(
        "EOGTolerance", "0muV", low=0, doc="a correction up to this size voids no trial"
    )
    in_trial = Parameter("EOGCondition", "InTrial", kind=Expression, doc="true while a trial lasts")

    def preflight(self, signal: SignalProperties) -> SignalProperties:
        with self.checking("EOGChannel", go_on=False):
            self._eog = signal.channel_index(self.channel)
        self._others = [index for index in range(signal.channels) if index != self._eog]
        if not self._others:
            self.fail("EOGChannel", "expected a channel to correct besides this one")
        return signal.select_channels(self._others)

    def process(self, block: Signal, states: States) -> Signal:
        eeg = block.data[self._others]
        with np.errstate(invalid="ignore"):  # an infinite input gives NaN
            eyes = self.factor * block.data[self._eog]
            corrected, opposed = eeg - eyes, eyes * eeg <= 0
        outweighed = ~opposed & (np.abs(eyes) > np.abs(eeg))
        if not self.in_trial.evaluate(states):
            states["Artifact"] = 0
        elif self.mode == _VOID and (outweighed & (np.abs(eyes) > self.tolerance)).any():
            states["Artifact"] = 1
        if self.mode == _ALWAYS:
            return block.with_data(corrected)
        return block.with_data(np.where(opposed, eeg, np.where(outweighed, 0.0, corrected)))
