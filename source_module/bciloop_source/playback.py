"""A recording played as if it were being acquired."""

from bciloop import InputError, Parameter, Source, States
from bciloop.dat import DatRecording
from bciloop.errors import warn
from bciloop.formats import open_recording
from bciloop.parameters import format_value
from bciloop.recording import Recording
from bciloop.signals import Array
from bciloop.source import SIGNAL_SECTION

_TASK_STATES = (
    "TargetCode", "Feedback", "StimulusCode", "StimulusType", "StimulusBegin", "PhaseInSequence",
)  # fmt: skip
_SOURCE_FILTERS = ("NotchFilter", "HighPassFilter", "LowPassFilter")
_BLOCKS_A_SECOND = 16


class Playback(Source):
    """Play a recording, whose header gives the channels, rate and calibration."""

    file = Parameter("PlaybackFileName", "", hints=("inputfile", "local"), doc="recording to play")
    with_states = Parameter(
        "PlaybackStates", False, doc="let the file's task states drive the trials"
    )
    channels = Parameter("SourceCh", "auto", kind=int, doc="from the file", section=SIGNAL_SECTION)
    _rate = Parameter(
        "SamplingRate", "auto", unit="Hz", doc="from the file", section=SIGNAL_SECTION
    )
    _block = Parameter(
        "SampleBlockSize",
        "auto",
        kind=int,
        low=1,
        high=1 << 20,
        doc="samples a block; auto for the file's",
        section=SIGNAL_SECTION,
    )

    def preflight(self) -> None:
        try:
            if not self.file:
                raise InputError("expected a recording to play: give --play FILE")
            self._recording = recording = open_recording(self.file)
        except InputError as error:
            self.fail("PlaybackFileName", str(error))
        block_size = self._block or _own_block_size(recording)
        self._describe(recording, block_size)
        blocks, left_over = divmod(recording.samples, block_size)
        if not blocks:
            got = f"{recording.samples} samples"
            self.fail("PlaybackFileName", f"expected at least one block of {block_size}, got {got}")
        if left_over:
            warn(f"the last {left_over} samples do not fill a block and are not played")
        self.total_samples = blocks * block_size
        self.data_format = recording.read_raw(0, 1).dtype.name
        self.prefiltered = any(recording.parameters.text(x, "0") != "0" for x in _SOURCE_FILTERS)
        if self.with_states:
            layout = self.setup.layout
            self.driven_states = tuple(
                x for x in _TASK_STATES if x in recording.states and x in layout
            )
            if not self.driven_states:
                self.fail("PlaybackStates", "the file has none of the application's task states")

    def _describe(self, recording: Recording, block_size: int) -> None:
        described = {
            "SourceCh": (self.channels, len(recording.channel_names)),
            "SamplingRate": (self._rate, recording.sampling_rate),
        }
        for name, (given, actual) in described.items():
            if given not in (None, actual):
                warn(f"{name} is {actual:g} as in the file, not {given:g}")
            self.store(name, actual)
        gains = [
            format_value(float(gain)) + ("" if unit == "V" else f"mu{unit}")
            for gain, unit in zip(recording.gains, recording.units, strict=True)
        ]
        self.store("SampleBlockSize", block_size)
        self.store("ChannelNames", recording.channel_names)
        self.store("SourceChGain", gains)
        self.store("SourceChOffset", recording.offsets)

    def initialize(self) -> None:
        self.start_run()

    def start_run(self) -> None:
        self._position = 0

    def read(self, states: States) -> Array | None:
        start, stop = self._position, self._position + self.block_size
        if stop > self._recording.samples:
            return None
        self._position = stop
        for name in self.driven_states:
            states.set_samples(name, self._recording.read_state(name, start, stop))
        return self._recording.read_raw(start, stop)


def _own_block_size(recording: Recording) -> int:
    if isinstance(recording, DatRecording):
        return recording.block_size
    return max(1, round(recording.sampling_rate / _BLOCKS_A_SECOND))
