"""What processing and application share: they act on blocks that the source sends round."""

import logging
from typing import Any

import numpy as np

from bciloop import messages as m
from bciloop import system
from bciloop.component import describe
from bciloop.errors import ProtocolError, RunError
from bciloop.runtime import Module
from bciloop.signals import Array, Signal, SignalProperties
from bciloop.states import State, States

log = logging.getLogger("bciloop")


def as_received(data: Array, properties: SignalProperties) -> Signal:
    """A block as the next module sees it: rounded to the wire's float32, and read-only."""
    block = data.astype(np.float32, copy=False).astype(np.float64, order="C")
    block.flags.writeable = False
    return Signal(block, properties)


class Follower(Module):
    input: SignalProperties | None = None
    """None while the module is not ready for blocks."""
    _block_size = 0
    _failed = False

    def on_block(self, header: m.Extension, block: Signal, states: States) -> None:
        """Work on the block and forward it. `self.running` tells a run from passive mode."""
        raise NotImplementedError

    def on_failure(self) -> None:
        """A block could not be processed, and no more will be in this run."""

    def finish_run(self) -> dict[str, Any]:
        """Let the parts store their results; returns the module's share of the run's summary."""
        raise NotImplementedError

    def accept_blocks(self, signal: SignalProperties | None) -> None:
        self.input = None if self.setup.errors else signal
        self._block_size, self._failed = self.setup.block_size, False

    def on_ring(self, messages: list[m.Message]) -> None:
        match messages:
            case [m.Extension() as header, m.StateVector() as vector, m.SignalMessage() as signal]:
                if self.input is None or header["configuration"] != self.configuration:
                    return
            case _:
                raise ProtocolError("expected a block header, a state vector and a signal")
        if signal.data.shape != self.input.shape or signal.shared_memory is not None:
            raise ProtocolError(f"expected samples of shape {self.input.shape}")
        states = States(self.setup.layout, self._block_size, vector.data)
        if header["running"] and not self.running:
            self.running, self._failed = True, False
            self.report(self.role.running, f"{self.role.word} running")
        elif self.running and not header["running"]:
            self.suspend()
        if not self._failed:
            try:
                self.on_block(header, as_received(signal.data, self.input), states)
            except Exception as error:
                # The module falls silent, and the source records on without it.
                self._failed = True
                self.on_failure()
                when = f"in block {header['block']}" if self.running else "in passive mode"
                self._report_failure(when, error)

    def on_state(self, state: State) -> None:
        if state.name == "Running" and not state.value:
            self.suspend()

    def suspend(self) -> None:
        results = []
        if self.running:
            try:
                results.append(m.Extension("summary", **self.finish_run()))
            except Exception as error:
                self._report_failure("at the end of the run", error)
        self.report_suspended(*results)

    def release(self) -> None:
        if self.running:
            self.suspend()
        self.input = None

    def _report_failure(self, when: str, error: Exception) -> None:
        log.debug("a part failed", exc_info=error)
        cause = str(error) if isinstance(error, RunError) else describe(error)
        self.report(system.RUN_ERROR, f"failed {when}: {cause}")
