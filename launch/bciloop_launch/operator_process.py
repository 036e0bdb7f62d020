"""The operator process, from listening to quitting."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from bciloop.zmq_transport import ZmqTransport
from bciloop_launch.conductor import Conductor, Plan, combine
from bciloop_launch.output import print_json, say
from bciloop_launch.processes import on_interrupt, read_lines
from bciloop_launch.progress import TerminalReport
from bciloop_operator.operator import Operator


@dataclass(frozen=True)
class Mode:
    listen: str
    insecure: bool
    headless: bool
    start: bool
    supervised: bool


def operate(plan: Plan, mode: Mode) -> dict[str, Any]:
    """Returns the summary of all runs."""
    automatic = mode.headless or mode.start
    hint = "" if automatic else "Enter starts and stops a run; q and Enter quits."
    terminal = TerminalReport(plan.session.name, hint, picture=True, list_trials=not mode.headless)
    with ExitStack() as stack:
        stack.callback(terminal.close)
        operator = Operator(ZmqTransport(mode.insecure), mode.listen)
        stack.callback(operator.quit)
        operator.subscribe(terminal)
        conductor = Conductor(operator)
        on_interrupt(lambda: conductor.request("quit"))

        def on_line(line: str) -> None:
            terminal.note_typed_line()
            conductor.request(line)

        if mode.supervised:
            read_lines(on_line, lambda: conductor.request("quit"))
            print_json({"address": operator.address})
        else:
            say(f"waiting for modules at {operator.address}")
            if not automatic:
                read_lines(on_line, lambda: None)
        if conductor.wait_for_modules():
            if mode.supervised:
                print_json({"connected": True})
            if operator.current_run is None:
                plan.apply(operator)
                operator.set_config()
            if automatic:
                conductor.run_once()
            else:
                conductor.follow_keys()
    return combine(operator.summaries)
