"""A task of one's own. Run it with: bciloop demo examples/hold-task.toml"""

from collections.abc import Iterator

from bciloop import Application, Parameter, Scene, Signal, SignalProperties, State, States
from bciloop.scene import Cursor, Target

UP, DOWN = 1, 2


class Hold(Application):
    """Keep the ball in the marked half of the screen for most of a trial."""

    new_states = (State("TargetCode", 8), State("ResultCode", 8), State("Feedback"))
    duration = Parameter("HoldDuration", "3s", low=0.1, doc="length of a trial")
    pause = Parameter("HoldPause", "1s", low=0.1, doc="rest between trials")
    trials = Parameter("HoldTrials", 10, low=1, doc="trials in a run")

    def initialize(self, signal: SignalProperties) -> None:
        self.target, self.height, self.void = 0, 50.0, False
        self.steps = self.course()

    def process(self, control: Signal, states: States) -> None:
        self.states, self.height = states, float(50 + 20 * control.data[-1, 0].clip(-2, 2))
        if next(self.steps, "over"):
            states["Running"] = 0

    def course(self) -> Iterator[None]:
        """The run, in order. Each `yield` waits for the next block."""
        while len(self.finished_trials) < self.trials:
            yield from [None] * self.pause.blocks
            self.target, self.void = int(self.rng.choice([UP, DOWN])), False
            self.mark(feedback=1, result=0)
            lead = 0
            for _ in range(self.duration.blocks):
                yield
                lead += 1 if self.height > 50 else -1
            result = 0 if self.void else UP if lead > 0 else DOWN
            self.mark(feedback=0, result=result)
            if result:
                self.report_trial(self.target, result)
            yield
            self.target = 0
            self.mark(feedback=0, result=0)

    def mark(self, feedback: int, result: int) -> None:
        self.states["TargetCode"], self.states["ResultCode"] = self.target, result
        self.states["Feedback"] = feedback

    def interrupt(self) -> None:
        self.void = True

    def scene(self) -> Scene:
        halves = {UP: (Target(50, 75, 100, 50, "task"),), DOWN: (Target(50, 25, 100, 50, "task"),)}
        return Scene(cursor=Cursor(50, self.height), targets=halves.get(self.target, ()))
