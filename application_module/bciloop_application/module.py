"""The application module: one task model, and any views of it."""

import time
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from bciloop import Application, InputError, Scene, Signal, SignalProperties, States, system
from bciloop import messages as m
from bciloop.application import View
from bciloop.follower import Follower
from bciloop.parts import Parts
from bciloop.plugins import Part, load_plugin
from bciloop.system import Role
from bciloop_application.task import CONTROL_RECORD, Task, record_control

_SCENE_SECONDS = 0.05
_MAX_LINKED_VALUES = 4096


class ApplicationModule(Follower):
    role = Role.APPLICATION
    own_states = CONTROL_RECORD
    _views: tuple[View, ...] = ()

    def load_parts(self, parts: list[Part]) -> Parts:
        if not parts:
            raise InputError("the application module needs a task")
        task, *views = parts
        model = load_plugin("application", task.use, Application)
        own = {view.__name__: view for view in model.views}
        listed = [(x, load_plugin("view", x.use, View)) for x in views if x.use not in own]
        return Parts([(task, model), *((Part(name), view) for name, view in own.items()), *listed])

    def configure(self, signal: SignalProperties | None) -> SignalProperties | None:
        task, *views = self.parts
        Task(task, self.setup, signal)
        for view, _ in [loaded.create(self.setup) for loaded in views]:
            if signal and not self.setup.errors:
                self._views += (view,)
                view.warn_operator = partial(self._warn, view.label)
                with self.setup.checking(view.label):
                    view.initialize()
        self.accept_blocks(signal)
        return signal

    def arm(self) -> None:
        self._task = Task(self.parts.loaded[0], self.setup, self.input)
        self.setup.require_valid()
        self._reported_trials, self._next_scene, self._warned_of_nan = 0, 0.0, False
        for view in self._views:
            view.task = self._task.model
            view.trials = self._task.model.finished_trials
            view.start_run()
        self._started = list(self._views)

    def on_block(self, header: m.Extension, block: Signal, states: States) -> None:
        if self.running:
            for view in self._views:
                view.block = header["block"]
            block = self._take_input(block, states)
            self._task.process(block, states)
            states["StimulusTime"] = int(time.perf_counter() * 1000) & 0xFFFF
            for view in self._views:
                view.stamp(states)
        vector = m.StateVector(states.layout.length, states.to_bytes())
        self.forward(header, vector)
        if self.running:
            self._present(header, vector, block, states)

    def on_failure(self) -> None:
        with suppress(Exception):  # the first error is the one to report
            self._stop_views()

    def _stop_views(self) -> None:
        """Sound must not go on after the task has stopped."""
        views, self._started = self._started, []
        with ExitStack() as stack:
            for view in views:
                stack.callback(view.stop_run)

    def _warn(self, label: str, text: str) -> None:
        self.report(system.WARNING, f"{label}: {text}")

    def _take_input(self, control: Signal, states: States) -> Signal:
        states["Intervention"] = 0
        if self._views:
            untouched, received = states.copy(), control
            for view in self._views:
                control = view.before_task(control, states)
            if control is not received or states != untouched:
                states["Intervention"] = system.BY_VIEW
        record_control(control, states)
        return control

    def _present(
        self, header: m.Extension, vector: m.StateVector, control: Signal, states: States
    ) -> None:
        now, model = time.perf_counter(), self._task.model
        for_operator = now >= self._next_scene
        scene = model.scene() if self._views or for_operator else Scene()
        for view in self._views:
            view.show(scene, control, states)
        if not self._warned_of_nan and not np.isfinite(control.data).all():
            self._warned_of_nan = True
            self.report(
                system.WARNING, f"the control signal is NaN or infinite in block {header['block']}"
            )
        linked = control.data if control.data.size <= _MAX_LINKED_VALUES else control.data[:, :1]
        self.uplink.post(now, header, vector, m.SignalMessage(linked))
        if for_operator:
            self._next_scene = now + _SCENE_SECONDS
            self.uplink.post(now, m.Extension("scene", **asdict(scene)))
        while model.messages:
            self.uplink.send(m.Memo("APLG", model.messages.pop(0)))
        for trial in model.finished_trials[self._reported_trials :]:
            self._reported_trials += 1
            self.uplink.send(m.Extension("trial", block=header["block"], **asdict(trial)))

    def finish_run(self) -> dict[str, Any]:
        try:
            self._task.stop_run()
        finally:
            self._stop_views()
        of_views = {key: x for view in self._views for key, x in view.summary().items()}
        return of_views | self._task.summary()

    def release(self) -> None:
        super().release()
        views, self._views = self._views, ()
        with ExitStack() as stack:
            for view in views:
                stack.callback(view.close)
