"""Running all four processes on this machine."""

import contextlib
import json
import signal
import subprocess
import threading
from typing import Any

from bciloop.errors import RunError
from bciloop.system import Role
from bciloop_launch.processes import end, on_interrupt, read_lines, spawn

_POLL_SECONDS = 0.05


def supervise(
    operator_arguments: list[str], module_arguments: dict[Role, list[str]], interactive: bool
) -> tuple[int, dict[str, Any]]:
    """Returns the exit status and the operator's result. No process is left behind.

    The operator prints its address and, at its end, its result, each as a line of JSON.
    """
    interrupted = threading.Event()
    on_interrupt(interrupted.set)
    operator = spawn(["operator", "--listen", "127.0.0.1:0", *operator_arguments], capture=True)
    assert operator.stdin and operator.stdout
    modules: dict[Role, subprocess.Popen[bytes]] = {}
    result: dict[str, Any] = {}
    try:
        result = json.loads(operator.stdout.readline() or "{}")
        if address := result.pop("address", None):
            for role, arguments in module_arguments.items():
                modules[role] = spawn([role.word, "--operator", address, *arguments])
            if interactive:
                _pass_keys_to(operator)
            reader = threading.Thread(target=_collect, args=(operator, result))
            reader.start()
            while reader.is_alive():
                reader.join(_POLL_SECONDS)
                # Once connected, a module's death is the operator's to deal with.
                failed = not result.get("connected") and any(x.poll() for x in modules.values())
                if interrupted.is_set() or failed:
                    operator.stdin.close()
    finally:
        end([operator])
        end(list(modules.values()))
    return _outcome(operator.returncode, {r: x.returncode for r, x in modules.items()}, result)


def _collect(operator: subprocess.Popen[bytes], result: dict[str, Any]) -> None:
    assert operator.stdout
    for line in operator.stdout:
        with contextlib.suppress(ValueError, TypeError):
            result |= json.loads(line)


def _pass_keys_to(operator: subprocess.Popen[bytes]) -> None:
    def forward(line: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # it has ended
            assert operator.stdin
            operator.stdin.write(line.encode() + b"\n")

    if hasattr(signal, "SIGTTIN"):  # a background job that reads its terminal would be stopped
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    read_lines(forward, lambda: None)


def _outcome(
    status: int, module_statuses: dict[Role, int], result: dict[str, Any]
) -> tuple[int, dict[str, Any]]:
    connected = result.pop("connected", False)
    for role, module_status in module_statuses.items():
        if module_status and not connected:
            return 2 if module_status == 2 else 1, {
                "error": f"the {role.word} module did not start; standard error says why"
            }
    if status not in (0, 1, 2) or not result:
        raise RunError(f"the operator ended with status {status}; any recording has been closed")
    return status, result
