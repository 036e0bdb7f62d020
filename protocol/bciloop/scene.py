"""What an application shows, as plain data that any view can draw.

Positions are centres, in percent of the screen's width and height, with y upward.
"""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Cursor:
    x: float
    y: float
    width: float = 10.0


@dataclass(frozen=True)
class Glide:
    """Where the cursor will be in so many seconds, for screens that draw between blocks."""

    x: float
    y: float
    seconds: float


@dataclass(frozen=True)
class Line:
    """`width` is in percent of the screen's width."""

    x1: float
    y1: float
    x2: float
    y2: float
    width: float = 1.0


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
class Flicker:
    """A box that flickers for as long as it stays in the scene; the screen counts its frames.

    With `letters`, there is no box, and each cycle flashes the next of them.
    """

    x: float
    y: float
    width: float
    height: float
    frequency: float
    text: str = ""
    letters: str = ""


@dataclass(frozen=True)
class Speech:
    """Phrases to be said once, when `number` (1 to 255) changes. Number 0 is silence."""

    number: int
    phrases: tuple[str, ...]


@dataclass(frozen=True)
class Stimulus:
    """Presented from the block in which `number` changes, for as long as it stays in the scene.

    The three are paths on the application's machine, or empty.
    """

    number: int
    picture: str = ""
    sound: str = ""
    movie: str = ""


@dataclass(frozen=True)
class Grid:
    """A speller's matrix. `cells` are in reading order, and `lit` indexes them."""

    columns: int
    cells: tuple[str, ...]
    lit: tuple[int, ...] = ()


@dataclass(frozen=True)
class Scene:
    cursor: Cursor | None = None
    targets: tuple[Target, ...] = ()
    texts: tuple[TextFrame, ...] = ()
    smiley: bool = False
    artifact: bool = False
    score: str = ""
    brightness: float | None = None
    """Of the whole screen, from 0 to 1."""
    pitch: float | None = None
    """A note to play in this block, from -1 (low) to 1 (high)."""
    speech: Speech | None = None
    stimulus: Stimulus | None = None
    grid: Grid | None = None
    midi: tuple[tuple[int, ...], ...] = field(default=(), compare=False)
    """Messages to send in this block, as their bytes. They do not make a scene look different."""
    lines: tuple[Line, ...] = ()
    glide: Glide | None = None
    flickers: tuple[Flicker, ...] = ()

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Scene":
        """The inverse of `dataclasses.asdict`."""

        def optional(kind: type, name: str) -> Any:
            given = fields.get(name)
            return given and kind(
                **{k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
            )

        return cls(
            optional(Cursor, "cursor"),
            tuple(Target(**target) for target in fields.get("targets", ())),
            tuple(TextFrame(**text) for text in fields.get("texts", ())),
            bool(fields.get("smiley")),
            bool(fields.get("artifact")),
            str(fields.get("score", "")),
            fields.get("brightness"),
            fields.get("pitch"),
            optional(Speech, "speech"),
            optional(Stimulus, "stimulus"),
            optional(Grid, "grid"),
            lines=tuple(Line(**line) for line in fields.get("lines", ())),
            glide=optional(Glide, "glide"),
            flickers=tuple(Flicker(**flicker) for flicker in fields.get("flickers", ())),
        )
