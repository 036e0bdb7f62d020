"""What all devices share: whole blocks out of chunks of any length, with gaps and markers."""

import bisect

import numpy as np

from bciloop import Source, States
from bciloop.signals import Array

POLL_SECONDS = 0.005
_MAX_PENDING_MARKERS = 100_000


class Device(Source):
    """Override `fetch`. Samples are numbered as they are fetched, from 0."""

    has_clock = True
    fetched = 0

    def fetch(self) -> Array | None:
        """What has arrived, channels x samples, or None. It may wait, for well under a second."""
        raise NotImplementedError

    def start_reading(self) -> None:
        """Call it in `initialize`."""
        self._pending: list[Array] = []
        self._gaps: list[tuple[int, int]] = []
        self._markers: list[tuple[int, int]] = []
        self.fetched = self._delivered = 0

    def note_gap(self, samples: int, before: int | None = None) -> None:
        """So many samples are missing before sample `before`, by default the next to be fetched."""
        self._gaps.append((self.fetched if before is None else before, samples))

    def note_marker(self, sample: int, code: int) -> None:
        """For the state Marker. One for a sample that has left goes to the first that has not."""
        if len(self._markers) < _MAX_PENDING_MARKERS:
            bisect.insort(self._markers, (sample, code), key=lambda marker: marker[0])

    @property
    def held_back(self) -> int:
        """Samples to keep beyond a block, so that its late markers can catch up with it."""
        return 0

    def read(self, states: States) -> Array | None:
        size = self.block_size
        while self.fetched < self._delivered + size + self.held_back:
            if self.closing.is_set():
                return None
            try:
                chunk = self.fetch()
            except Exception:
                if self.fetched < self._delivered + size:
                    raise
                break  # what was held back comes first, and the error again after it
            if chunk is None or not chunk.shape[1]:
                self.closing.wait(POLL_SECONDS / 5)
            else:
                self._pending.append(chunk)
                self.fetched += chunk.shape[1]
        joined = self._pending[0] if len(self._pending) == 1 else np.hstack(self._pending)
        self._pending = [joined[:, size:]] if joined.shape[1] > size else []
        self._delivered += size
        self.lost_samples += sum(count for before, count in self._gaps if before < self._delivered)
        self._gaps = [gap for gap in self._gaps if gap[0] >= self._delivered]
        if any(state.name == "Marker" for state in self.new_states):
            states.set_samples("Marker", self._take_markers())
        return self.finish_block(joined[:, :size], states)

    def finish_block(self, block: Array, states: States) -> Array:
        """Where `fetch` gives more rows than channels, move the others into states here."""
        return block

    def _take_markers(self) -> Array:
        codes, free = np.zeros(self.block_size, np.int64), 0
        while self._markers and free < self.block_size and self._markers[0][0] < self._delivered:
            sample, code = self._markers.pop(0)
            place = max(free, sample - self._delivered + self.block_size)
            codes[place], free = code, place + 1
        return codes
