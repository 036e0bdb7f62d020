"""What an application shows, as plain data that any view can draw.

Positions are centres, in percent of the screen's width and height, with y upward.
"""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Cursor:
    x: float
    y: float
    width: float = 10.0


@dataclass(frozen=True)
class Target:
    """`look`: "idle", "task" (the one to reach) or "result" (the one reached)."""

    x: float
    y: float
    width: float
    height: float
    look: Literal["idle", "task", "result"] = "idle"
    text: str = ""


@dataclass(frozen=True)
class TextFrame:
    text: str
    x: float = 50.0
    y: float = 50.0
    width: float = 80.0
    height: float = 12.0
    framed: bool = False


@dataclass(frozen=True)
class Scene:
    cursor: Cursor | None = None
    targets: tuple[Target, ...] = ()
    texts: tuple[TextFrame, ...] = ()
    smiley: bool = False
    artifact: bool = False
    score: str = ""

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Scene":
        """The inverse of `dataclasses.asdict`."""
        cursor = fields.get("cursor")
        return cls(
            Cursor(**cursor) if cursor else None,
            tuple(Target(**target) for target in fields.get("targets", ())),
            tuple(TextFrame(**text) for text in fields.get("texts", ())),
            bool(fields.get("smiley")),
            bool(fields.get("artifact")),
            str(fields.get("score", "")),
        )
