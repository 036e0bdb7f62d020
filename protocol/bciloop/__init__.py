"""What bciloop's modules share, and what plug-in authors and analysts import."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bciloop.application import Application
    from bciloop.client import Client
    from bciloop.dat import read_dat
    from bciloop.declarations import Matrix, Parameter
    from bciloop.errors import BciloopWarning, InputError
    from bciloop.expressions import Expression
    from bciloop.filter import Filter
    from bciloop.formats import open_recording
    from bciloop.listener import Listener
    from bciloop.prm import read_prm
    from bciloop.scene import Scene
    from bciloop.signals import Signal, SignalProperties
    from bciloop.source import Source
    from bciloop.states import State, States

__version__ = "0.1.0"
__all__ = [
    "Application",
    "BciloopWarning",
    "Client",
    "Expression",
    "Filter",
    "InputError",
    "Listener",
    "Matrix",
    "Parameter",
    "Scene",
    "Signal",
    "SignalProperties",
    "Source",
    "State",
    "States",
    "open_recording",
    "read_dat",
    "read_prm",
]

_HOMES = {
    "Application": "application",
    "BciloopWarning": "errors",
    "Client": "client",
    "Expression": "expressions",
    "Filter": "filter",
    "InputError": "errors",
    "Listener": "listener",
    "Matrix": "declarations",
    "Parameter": "declarations",
    "Scene": "scene",
    "Signal": "signals",
    "SignalProperties": "signals",
    "Source": "source",
    "State": "states",
    "States": "states",
    "open_recording": "formats",
    "read_dat": "dat",
    "read_prm": "prm",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that the command line and the supervisor start without numpy.
    if name not in _HOMES:
        raise AttributeError(f"module 'bciloop' has no attribute {name!r}")
    return getattr(import_module(f"bciloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
