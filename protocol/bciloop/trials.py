"""Cutting labelled trials out of recordings."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bciloop.errors import InputError, abridge, quote, warn
from bciloop.quantities import parse_quantity
from bciloop.recording import Event, Recording, state_stretches
from bciloop.signals import Array, canonical_channel

MAX_TRIAL_VALUES = 1 << 30
UNMARKED = "(unmarked)"
"""The code of moments spread evenly over a recording, away from the other labels' events."""
_UNMARKED_SECONDS_APART, _UNMARKED_CLEARANCE, _MAX_UNMARKED = 0.125, 0.3, 1000
_FINGERPRINT_SAMPLES = 128
_MAX_GUESSED_CLASSES = 8
_CUE_STATES = ("TargetCode", "StimulusCode")
_LONGEST_GUESSED_SECONDS = 4.5
_REACTION_SECONDS = 0.5


@dataclass(frozen=True)
class Label:
    """A class, and the event codes that mark its trials."""

    name: str
    codes: tuple[str, ...]


@dataclass(frozen=True)
class Window:
    """Seconds from a trial's event."""

    start: float
    stop: float

    def samples(self, rate: float) -> tuple[int, int]:
        """The offset of the first sample from the event, and the number of samples."""
        return round(self.start * rate), round(self.stop * rate) - round(self.start * rate)

    def __str__(self) -> str:
        return f"{self.start:g}:{self.stop:g}"


@dataclass(frozen=True, eq=False)
class Trials:
    """`data` is float32, as on the ring: trials x channels x samples, in µV.

    Per trial, `classes` indexes `labels`, `runs` indexes `files`, and `onsets` is the event's
    sample in its file. Trials are in file order, then in order of time.
    """

    data: Array
    classes: Array
    runs: Array
    onsets: Array
    fingerprints: Array
    """Recognize a trial again, whatever the window and channels, and in a copy of its file."""
    labels: tuple[Label, ...]
    window: Window
    channels: tuple[str, ...]
    sampling_rate: float
    files: tuple[Path, ...]
    seconds_a_trial: float
    """From one trial's event to the next, as recorded; for cut trials, their length."""
    skipped: int = 0
    sequences: Array | None = None
    """Per trial, a number for its sequence of stimuli, if all files have PhaseInSequence."""

    def __len__(self) -> int:
        return len(self.classes)

    @property
    def names(self) -> list[str]:
        return [label.name for label in self.labels]

    @property
    def counts(self) -> Array:
        return np.bincount(self.classes, minlength=len(self.labels))

    def select(self, which: Array) -> "Trials":
        arrays = ["data", "classes", "runs", "onsets", "fingerprints"]
        arrays += ["sequences"] * (self.sequences is not None)
        return replace(self, **{name: getattr(self, name)[which] for name in arrays})


def parse_labels(texts: Sequence[str]) -> list[Label]:
    """`NAME=CODE` entries; a name that comes again gets a further code."""
    codes: dict[str, list[str]] = {}
    for text in texts:
        name, equals, code = (part.strip() for part in text.partition("="))
        if not (name and equals and code):
            raise InputError(f"--label: expected NAME=CODE, such as left=T1, got {quote(text)}")
        if any(_plain(code) == _plain(other) for known in codes.values() for other in known):
            raise InputError(f"--label: the code {code} is given twice")
        codes.setdefault(name, []).append(code)
    return [Label(name, tuple(listed)) for name, listed in codes.items()]


def parse_window(text: str) -> Window:
    try:
        (start, first_unit), (stop, second_unit) = map(parse_quantity, text.split(":"))
    except ValueError:
        start, stop, first_unit, second_unit = 0, 0, "", ""
    if not -600 <= start < stop <= 600 or {first_unit, second_unit} - {"", "s"}:
        raise InputError(
            f"--window: expected START:STOP in seconds, such as 0.5:3.5, got {quote(text)}"
        )
    return Window(start, stop)


def find_events(
    recording: Recording, labels: Sequence[Label], window: Window | None = None
) -> list[tuple[Event, int]]:
    """The events that the labels name, in order of time, each with its label's index.

    UNMARKED ones are found only for a `window`, which fits into the recording at each.
    """
    found: dict[int, tuple[Event, int]] = {}
    for index, label in enumerate(labels):
        for code in label.codes:
            for event in _events_with(recording, code):
                if found.setdefault(event.sample, (event, index))[1] != index:
                    other = labels[found[event.sample][1]].name
                    raise InputError(
                        f"{recording.path}: the trial at sample {event.sample} is both {other} and"
                        f" {label.name}"
                    )
    marks = [event for event, _ in found.values()]
    for index, label in enumerate(labels):
        if window and UNMARKED in label.codes:
            found |= {
                x: (Event(x, 1, UNMARKED), index) for x in _unmarked(recording, marks, window)
            }
    return [found[sample] for sample in sorted(found)]


def _unmarked(recording: Recording, marks: list[Event], window: Window) -> list[int]:
    rate = recording.sampling_rate
    offset, length = window.samples(rate)
    step = max(math.ceil(_UNMARKED_SECONDS_APART * rate), recording.samples // _MAX_UNMARKED)
    samples = np.arange(max(0, -offset), recording.samples - max(0, offset + length), step)
    clearance = _UNMARKED_CLEARANCE * rate
    for start, duration, _ in marks:
        samples = samples[(samples < start - clearance) | (samples > start + duration + clearance)]
    return list(map(int, samples))


def cut_trials(
    recordings: Sequence[Recording],
    labels: Sequence[Label] = (),
    window: Window | None = None,
    channels: Sequence[str] | None = None,
) -> Trials:
    """What is not given is taken from the files, where they leave no doubt.

    Trials that reach past their file, or hold NaN or infinity, are left out with a warning.
    """
    first = recordings[0]
    for recording in recordings:
        if not math.isclose(recording.sampling_rate, first.sampling_rate, rel_tol=1e-6):
            raise InputError(
                f"{recording.path}: is sampled at {recording.sampling_rate:g} Hz, but {first.path}"
                f" at {first.sampling_rate:g} Hz"
            )
    labels = tuple(labels or guess_labels(recordings))
    found = [find_events(recording, labels, window) for recording in recordings]
    for recording, events in zip(recordings, found, strict=True):
        if not events:
            wanted = " ".join(code for label in labels for code in label.codes)
            raise InputError(
                f"{recording.path}: has no event {wanted}; {_describe_codes([recording])}"
            )
    window = window or _guess_window(first, [event for events in found for event, _ in events])
    offset, length = window.samples(first.sampling_rate)
    names = tuple(channels or _shared_channels(recordings))
    if length < 2 or sum(map(len, found)) * len(names) * length > MAX_TRIAL_VALUES:
        raise InputError(
            f"--window {window}: expected 2 samples or more, and {MAX_TRIAL_VALUES} values at most"
        )
    pieces, rows, faults, holed = [], [], Counter[str](), Counter[str]()
    for run, (recording, events) in enumerate(zip(recordings, found, strict=True)):
        picked = match_channels(names, recording.channel_names, str(recording.path))
        for event, index in events:
            start = event.sample + offset
            first_sample, end = 0, recording.samples
            if recording.is_cut:
                first_sample, end = event.sample, event.sample + event.duration
            if start < first_sample or start + length > end:
                faults["reach past the data"] += 1
            elif np.isfinite(piece := recording.read(start, start + length)[picked]).all():
                pieces.append(piece.astype(np.float32))
                rows.append((index, run, event.sample, _fingerprint(recording, event.sample, end)))
            else:
                faults["hold NaN or infinity"] += 1
                holed.update(np.array(names)[~np.isfinite(piece).all(axis=1)].tolist())
    dead = {name for name, count in holed.items() if 2 * count > len(pieces) + faults.total()}
    if dead and not channels and len(dead) < len(names):
        warn(f"channels with NaN or infinity in most trials are left out: {abridge(sorted(dead))}")
        return cut_trials(recordings, labels, window, [name for name in names if name not in dead])
    reasons = " and ".join(f"{count} {fault}" for fault, count in faults.items())
    reasons += f" (in {abridge(holed)})" if holed else ""
    if not pieces:
        raise InputError(f"no trial is left for the window {window}: {reasons}")
    if faults:
        warn(f"of {len(pieces) + faults.total()} trials, {reasons}; they are left out")
    classes, runs, onsets, fingerprints = np.array(rows).T
    steps = np.diff(onsets)[np.diff(runs) == 0]
    pace = max(float(steps.mean()) if len(steps) else 0, length) / first.sampling_rate
    files = tuple(recording.path for recording in recordings)
    return Trials(
        np.array(pieces), classes, runs, onsets, fingerprints,
        labels, window, names, first.sampling_rate,
        files, pace, faults.total(), _sequences(recordings, runs, onsets),
    )  # fmt: skip


def _fingerprint(recording: Recording, onset: int, end: int) -> int:
    """Of the shape of the first live channel after the event, coarse enough to outlast rounding."""
    stretch = recording.read(onset, min(end, onset + _FINGERPRINT_SAMPLES))
    for name, values in zip(recording.channel_names, stretch, strict=True):
        if (
            name not in recording.trigger_channels
            and len(values)
            and np.isfinite(values).all()
            and np.ptp(values)
        ):
            return zlib.crc32(
                np.rint(7.3 * (values - values.mean()) / values.std()).astype("<i2").data
            )
    return 0


def guess_labels(recordings: Sequence[Recording]) -> list[Label]:
    """A cue state's values, or else all event codes if there are only a few."""
    named = {name: code for x in recordings for name, code in x.class_codes.items()}
    if named:
        return [Label(name, (code,)) for name, code in named.items()]
    codes = sorted(
        {event.code for x in recordings for event in x.events}, key=lambda c: (len(c), c)
    )
    for state in _CUE_STATES:
        if cues := [code for code in codes if code.startswith(f"{state}:")]:
            codes = cues
            break
    if not 2 <= len(codes) <= _MAX_GUESSED_CLASSES:
        raise InputError(
            f"{recordings[0].path}: name two or more classes with --label NAME=CODE;"
            f" {_describe_codes(recordings)}"
        )
    return [Label(code, (code,)) for code in codes]


def targets_of(labels: Sequence[Label]) -> list[int]:
    """The target that stands for each class: the one that cued it, else its place from 1."""
    cues = [re.fullmatch(r"targetcode:([1-9]\d?)", _plain(label.codes[0])) for label in labels]
    if all(cues):
        return [int(cue[1]) for cue in cues if cue]
    return list(range(1, len(labels) + 1))


def match_channels(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """Where each wanted channel is among those present, however either spells it."""
    index = {canonical_channel(name): i for i, name in reversed(list(enumerate(present)))}
    exact = {name: i for i, name in reversed(list(enumerate(present)))}
    if missing := [name for name in wanted if canonical_channel(name) not in index]:
        raise InputError(
            f"{where}: lacks the channels {abridge(missing)}; it has {abridge(present)}"
        )
    return [exact.get(name, index[canonical_channel(name)]) for name in wanted]


def _sequences(recordings: Sequence[Recording], runs: Array, onsets: Array) -> Array | None:
    if not all("PhaseInSequence" in x.states and "StimulusCode" in x.states for x in recordings):
        return None
    numbers, first = np.zeros(len(runs), int), 0
    for run, recording in enumerate(recordings):
        stretches = state_stretches("", recording.states["PhaseInSequence"])
        starts = [stretch.sample for stretch in stretches if stretch.code == ":2"]
        numbers[runs == run] = first + np.searchsorted(starts, onsets[runs == run], side="right")
        first += len(starts) + 1
    return numbers


def _shared_channels(recordings: Sequence[Recording]) -> list[str]:
    """Trigger channels are no signal: they hold the labels."""
    montages = [[canonical_channel(name) for name in x.signal_channels] for x in recordings]
    shared = set(montages[0]).intersection(*montages)
    if not shared:
        listed = "; ".join(
            f"{x.path.name} has {abridge(x.channel_names, 6)}" for x in recordings[:3]
        )
        raise InputError(f"the files have no signal channel in common: {listed}")
    if left_out := sorted(set().union(*montages) - shared):
        warn(f"the files have different montages; left out: {abridge(left_out)}")
    return [name for name in recordings[0].signal_channels if canonical_channel(name) in shared]


def _events_with(recording: Recording, code: str) -> list[Event]:
    """`A:1&B:0` means the events A:1 at whose start the state B is 0."""
    first, _, condition = code.rpartition("&")
    state, _, value = (part.strip() for part in condition.rpartition(":"))
    if first and state in recording.states and re.fullmatch("[0-9]{1,12}", value):
        values = recording.states[state]
        return [x for x in _plain_events(recording, first) if values[x.sample] == int(value)]
    return _plain_events(recording, code)


def _plain_events(recording: Recording, code: str) -> list[Event]:
    state, _, value = (part.strip() for part in code.rpartition(":"))
    if state in recording.states and value.isascii() and value.isdigit():
        stretches = state_stretches("", recording.states[state])
        return [x._replace(code=code) for x in stretches if x.code == f":{int(value[:12])}"]
    aliases = {_plain(name): _plain(alias) for name, alias in recording.class_codes.items()}
    codes = {_plain(event.code) for event in recording.events}
    wanted = _plain(code) if _plain(code) in codes else aliases.get(_plain(code))
    return [event for event in recording.events if _plain(event.code) == wanted]


def _plain(code: str) -> str:
    return re.sub(r"\s+", "", code).lower()


def _describe_codes(recordings: Sequence[Recording]) -> str:
    counts = Counter(event.code for recording in recordings for event in recording.events)
    listed = abridge((f"{code} (x{count})" for code, count in counts.most_common()), 20)
    return f"it has {listed}" if counts else "it has no events at all"


def _guess_window(recording: Recording, events: list[Event]) -> Window:
    """Cut trials whole; else from a reaction time on, for as long as most cues last."""
    rate, durations = recording.sampling_rate, [event.duration for event in events]
    if recording.is_cut:
        return Window(0, min(durations) / rate)
    lasting = float(np.percentile(durations, 10, method="lower")) / rate
    if lasting < 2 * _REACTION_SECONDS:
        raise InputError(
            f"{recording.path}: its events do not show how long a trial lasts: give --window"
            " START:STOP, in seconds from the event"
        )
    return Window(
        _REACTION_SECONDS, min(math.floor(lasting * 10 + 1e-6) / 10, _LONGEST_GUESSED_SECONDS)
    )
