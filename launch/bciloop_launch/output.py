"""Results go to standard output, and everything else to standard error."""

import json
import math
import sys
from typing import Any

from bciloop.text import printable

DEBUG_VARIABLE = "BCILOOP_DEBUG"
documents = 0
"""How many JSON documents this process has printed."""


def say(text: str) -> None:
    sys.stderr.write(printable(text) + "\n")
    sys.stderr.flush()


def show(text: str = "") -> None:
    print(printable(text))


def print_json(document: Any) -> None:
    global documents
    documents += 1
    print(json.dumps(_strict(document), default=str), flush=True)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
