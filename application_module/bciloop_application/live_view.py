"""What the built-in views learn from the module, beyond the plug-in interface."""

from collections.abc import Callable

from bciloop.application import View


class LiveView(View):
    block: int
    """The position in the recording of the block at hand, from 0."""
    warn_operator: Callable[[str], None]
    """Puts a warning in the operator's log. Call it on the ring's thread only."""
