"""The course of a feedback trial, with BCI2000's phases, durations and states."""

import itertools
from collections import deque
from collections.abc import Generator, Iterator
from typing import ClassVar

from bciloop import Application, InputError, Parameter, Signal, SignalProperties, State, States
from bciloop.quantities import Duration
from bciloop.system import NO_DECISION

_DEFAULT_RUN_SECONDS = 120


class FeedbackTask(Application):
    """Runs trials: target, feedback, result, pause. A subclass supplies the feedback itself.

    If the source drives TargetCode, as a played recording can, its trials are followed instead.
    If processing has a trained model, and so the state Decision, that ends the feedback and gives
    the result.
    """

    new_states: ClassVar[tuple[State, ...]] = (
        State("TargetCode", 8),
        State("ResultCode", 8),
        State("Feedback"),
        State("PauseApplication"),
    )

    pre_run = Parameter("PreRunDuration", "2s", low=0, doc="pause before the first trial")
    pre_feedback = Parameter("PreFeedbackDuration", "2s", low=0, doc="target shown before feedback")
    post_feedback = Parameter("PostFeedbackDuration", "1s", low=0, doc="result shown")
    pause = Parameter("ITIDuration", "1s", low=0, doc="pause between trials")
    trial_limit = Parameter(
        "NumberOfTrials",
        "",
        kind=int,
        low=0,
        doc="trials in a run; if given, MinRunLength is unused",
    )
    min_length = Parameter(
        "MinRunLength",
        "auto",
        unit="s",
        low=0,
        doc="the trial that passes this time is the last; auto is 120s, or up to the source's end",
    )
    target_count = Parameter("NumberTargets", 2, low=1, high=255, doc="number of targets")
    target_sequence = Parameter(
        "TargetSequence", [], kind=int, low=1, doc="fixed order of targets; empty for shuffled sets"
    )

    phase = "before"
    """One of before, target, feedback, result and pause."""
    target = result = 0
    decided = False
    """Whether a model decides the trials. Control channel n is then the probability of target n."""

    def start_feedback(self) -> None:
        """Get ready; `feed_back` is first called with the next block."""

    def feed_back(self, control: Signal, states: States) -> int:
        """Act on one block; returns the target that has been reached, or 0 to go on."""
        raise NotImplementedError

    @property
    def max_feedback_blocks(self) -> int:
        raise NotImplementedError

    def check(self) -> None:
        with self.checking("TargetSequence"):
            if (highest := max(self.target_sequence, default=0)) > self.target_count:
                raise InputError(
                    f"expected 1 to NumberTargets ({self.target_count}), got {highest}"
                )

    def initialize(self, signal: SignalProperties) -> None:
        parameters = self.setup.parameters
        if parameters["MinRunLength"].is_auto:
            open_ended = self.trial_limit or parameters.text("RunDuration")
            self.store("MinRunLength", "" if open_ended else f"{_DEFAULT_RUN_SECONDS}s")
            blocks = _DEFAULT_RUN_SECONDS * self.sampling_rate / self.block_size
            default = Duration.from_blocks(blocks, self.block_size, self.sampling_rate)
            self.min_length = None if open_ended else default
        self._driven = parameters.text("DrivenStates").split()
        self._blocks = self._cue_blocks = self._last_cue_blocks = 0
        self.decided, self._decision = "Decision" in self.setup.layout, 0
        follow = self._follow_decisions if self.decided else self._follow
        self._steps = follow() if "TargetCode" in self._driven else self._sequence()

    def process(self, control: Signal, states: States) -> None:
        if self.decided:
            self._decision = states["Decision"] or self._decision
            if "TrialStart" not in self._driven:
                states["TrialStart"] = 0
        if not states["PauseApplication"]:
            self._control, self._states = control, states
            next(self._steps)
            self._blocks += 1

    def stop_run(self) -> None:
        # A played file may end with its last trial, which is then complete and not cut short.
        if self.phase == "feedback" and self._cue_blocks >= self._last_cue_blocks > 0:
            self.report_trial(self.target, 0)

    # The courses are generators that yield once a block.

    def _sequence(self) -> Iterator[None]:
        yield from _wait(self.pre_run.blocks)
        for target in self._targets():
            self._enter("target", target)
            if self.decided:
                self._states["TrialStart"], self._decision = 1, 0
            yield from _wait(self.pre_feedback.blocks)
            self._enter("feedback", target)
            self.start_feedback()
            result = yield from self._await_decision() if self.decided else self._await_hit()
            self._enter("result", target, 0 if result == NO_DECISION else result)
            if result != NO_DECISION:
                self.report_trial(target, result)
            yield from _wait(max(1, self.post_feedback.blocks))
            self._enter("pause")
            if self._is_over():
                self._states["Running"] = 0
                yield
            yield from _wait(self.pause.blocks)

    def _await_hit(self) -> Generator[None, None, int]:
        for _ in range(self.max_feedback_blocks + 1):
            yield
            if result := self.feed_back(self._control, self._states):
                break
        return result

    def _await_decision(self) -> Generator[None, None, int]:
        while True:
            yield
            self.feed_back(self._control, self._states)
            if self._decision:
                return self._decision

    def _follow_decisions(self) -> Iterator[None]:
        """A trial's window may end after the next has begun, so decisions are matched in order."""
        waiting: deque[int] = deque()
        while True:
            states = self._states
            for sample in states.samples("TrialStart").nonzero()[0].tolist():
                waiting.append(states.at("TargetCode", sample))
                self.phase, self.target, self.result = "feedback", waiting[-1], 0
                self.start_feedback()
            if self.phase == "feedback":
                self.feed_back(self._control, states)
            decision, self._decision = self._decision, 0
            if decision and waiting:
                target = waiting.popleft()
                if decision != NO_DECISION:
                    self.report_trial(target, decision)
                if not waiting:
                    self.phase, self.result = "result", decision % NO_DECISION
            states["ResultCode"], states["Feedback"] = self.result, self.phase == "feedback"
            if decision and self._is_over():
                states["Running"] = 0
            yield

    def _follow(self) -> Iterator[None]:
        cue = "Feedback" if "Feedback" in self._driven else "TargetCode"
        while True:
            target, feedback = self._states["TargetCode"], self._states[cue]
            if self._cue_blocks and not feedback:
                self._last_cue_blocks, self._cue_blocks = self._cue_blocks, 0
            self._cue_blocks += bool(feedback)
            if self.phase == "feedback" and (target != self.target or not feedback):
                self.report_trial(self.target, 0)
                self.phase = "result"
            if target != self.target:
                self.phase, self.target, self.result = "target" if target else "pause", target, 0
            if self.phase == "target" and feedback:
                self.phase = "feedback"
                self.start_feedback()
            if self.phase == "feedback" and (result := self.feed_back(self._control, self._states)):
                self.phase, self.result = "result", result
                self.report_trial(target, result)
            self._states["ResultCode"] = self.result
            if cue != "Feedback":
                self._states["Feedback"] = self.phase == "feedback"
            if self.phase == "pause" and self.finished_trials and self._is_over():
                self._states["Running"] = 0
            yield

    def _enter(self, phase: str, target: int = 0, result: int = 0) -> None:
        self.phase, self.target, self.result = phase, target, result
        self._states["TargetCode"], self._states["ResultCode"] = target, result
        self._states["Feedback"] = phase == "feedback"

    def _targets(self) -> Iterator[int]:
        if self.target_sequence:
            yield from itertools.cycle(self.target_sequence)
        while True:
            yield from (self.rng.permutation(self.target_count) + 1).tolist()

    def _is_over(self) -> bool:
        if self.trial_limit:
            return bool(len(self.finished_trials) >= self.trial_limit)
        return self.min_length is not None and bool(self._blocks >= self.min_length.blocks)


def _wait(blocks: int) -> Iterator[None]:
    return itertools.repeat(None, blocks)
