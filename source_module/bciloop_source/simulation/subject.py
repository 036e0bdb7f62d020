"""The source that stands in for a person and an amplifier."""

import numpy as np

from bciloop import Parameter, Source, States
from bciloop.signals import Array
from bciloop_source.simulation.activity import Activity, Alpha, Background, Blinks, LineNoise
from bciloop_source.simulation.head import Head, default_names
from bciloop_source.simulation.motor import MotorRhythms, Steering


class SimulatedSubject(Source):
    """A simulated person, who watches the task and tries to do it."""

    skill = Parameter("Skill", 0.8, low=0, high=1, doc="control over the brain signal; 0 is none")
    background = Parameter("BackgroundAmplitude", "12muV", low=0, doc="rms of the 1/f activity")
    rhythm = Parameter("RhythmAmplitude", "8muV", low=0, doc="rms of the mu and alpha rhythms")
    blink = Parameter("BlinkAmplitude", "150muV", low=0, doc="peak of a blink, above the eyes")
    blink_rate = Parameter("BlinksPerMinute", 10.0, low=0, high=120, doc="mean rate of blinks")
    line = Parameter("LineNoiseAmplitude", "2muV", low=0, doc="peak of the mains hum")
    line_frequency = Parameter("LineFrequency", "50Hz", low=0, doc="frequency of the mains")

    def preflight(self) -> None:
        if not self.channel_names:
            self.store("ChannelNames", default_names(self.channels))

    def initialize(self) -> None:
        self.start_run()

    def start_run(self) -> None:
        head, rate, rng = Head(self.channel_names), self.sampling_rate, self.rng
        self._activities: list[Activity] = [
            Background(head, self.background, rate, rng),
            Alpha(head, self.rhythm, rate, rng),
            Blinks(head, self.blink, self.blink_rate, rate, rng),
            LineNoise(self.channels, self.line, self.line_frequency / rate, rng),
            MotorRhythms(head, self.rhythm, self.skill, Steering(self.setup.parameters), rate, rng),
        ]

    def read(self, states: States) -> Array:
        microvolts = sum(activity.next(self.block_size, states) for activity in self._activities)
        return np.asarray(microvolts / self.gains[:, None] + self.offsets[:, None])
