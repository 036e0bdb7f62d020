"""The notes that the preset `poser` would play for a recording, without processes or pacing."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from bciloop import InputError, States
from bciloop.component import Setup
from bciloop.errors import warn
from bciloop.follower import as_received
from bciloop.formats import read_parameters
from bciloop.parameters import ParameterSet
from bciloop.prm import apply_setting, load_values
from bciloop.states import StateLayout
from bciloop.system import Role
from bciloop.voices import VOICES_PARAMETER
from bciloop_application.sound.audio import RATE, WavWriter
from bciloop_application.sound.midi import MidiMessage, SoundingNotes, is_note, write_midi
from bciloop_application.sound.mixer import Mixer
from bciloop_application.task import Task
from bciloop_launch.module_process import unconnected_modules
from bciloop_launch.replay import over_the_wire, require_valid
from bciloop_processing.graph import FilterGraph
from bciloop_source.acquisition import Acquisition
from bciloop_source.conditioning import CONDITIONING, Conditioning

Timed = list[tuple[float, MidiMessage]]
_TAIL_SECONDS = 0.5
_VOLUME = 0.8


class Sonification:
    """`parameters` start as the preset's, or as the file's if it is a run of that preset."""

    def __init__(self, path: Path) -> None:
        self._modules = unconnected_modules("poser", path)
        self.parameters = ParameterSet(
            x for module in self._modules for x in module.values.values()
        )
        if path.suffix.lower() == ".dat" and VOICES_PARAMETER in (own := read_parameters(path)):
            load_values(self.parameters, own)
        apply_setting(self.parameters, "AttentionTrials", 0)

    def notes(self, progress: Callable[[int, int], None]) -> tuple[Timed, float]:
        """The messages with their times, and the recording's length, in seconds."""
        source, processing, application = self._modules
        layout = StateLayout.place(
            state
            for module in self._modules
            for state in (*module.own_states, *module.parts.states())
        )
        setup = Setup(Role.SOURCE.word, self.parameters.copy(), layout)
        acquisition = Acquisition(source.parts.loaded[0], source.parts.loaded[1], setup)
        conditioning = Conditioning(
            source.parts.loaded[-len(CONDITIONING) :], setup, acquisition.properties
        )
        setups = [
            setup,
            *(Setup(x.role.word, setup.parameters, layout) for x in (processing, application)),
        ]
        transmitted = over_the_wire(conditioning.output)
        graph = FilterGraph(processing.parts, setups[1], transmitted)
        control = over_the_wire(graph.output)
        task = Task(application.parts.loaded[0], setups[2], control)
        require_valid(setups)
        assert transmitted and control
        acquisition.open(lambda: None)
        states, size = States(layout, setup.block_size), setup.block_size
        rate, total = setup.sampling_rate, acquisition.source.total_samples or 0
        timed: Timed = []
        for end in range(size, total + 1, size):
            block = acquisition.read(states)
            assert block
            signal = conditioning.transmit(conditioning.calibrate(block.raw), states)
            output = graph.process(as_received(signal, transmitted), states)
            task.process(as_received(output.data, control), states)
            timed += [(end / rate, message) for message in task.model.scene().midi]
            if end // size % 256 == 0:
                progress(end, total)
        acquisition.close()
        sounding = SoundingNotes()
        for _, message in timed:
            sounding.follow(message)
        if not any(is_note(message) for _, message in timed):
            warn("no voice reaches its threshold, so there are no notes: is the file's unit right?")
        return timed + [(total / rate, message) for message in sounding.endings()], total / rate


def check_output(path: Path) -> None:
    if path.suffix.lower() not in (".mid", ".midi", ".wav"):
        raise InputError(f"{path}: expected a name that ends in .mid or .wav")
    if os.path.lexists(path):
        raise InputError(f"{path}: exists, and is not overwritten")


def save(path: Path, timed: Timed, seconds: float) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix.lower() != ".wav":
            write_midi(path, timed)
            return
        writer = WavWriter(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    mixer, written = Mixer(_VOLUME), 0
    try:
        for time, message in [*timed, (seconds + _TAIL_SECONDS, ())]:
            for frames in _pieces(round(time * RATE) - written):
                writer.write(mixer.render(frames))
                written += frames
            if message:
                mixer.send(message)
    finally:
        writer.close()


def _pieces(frames: int) -> Iterator[int]:
    return (min(RATE, frames - start) for start in range(0, frames, RATE))
