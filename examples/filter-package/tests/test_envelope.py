import numpy as np
import pytest
from lab_filters import Envelope

from bciloop import InputError
from bciloop.testing import run_filter

SECONDS = np.arange(4 * 256) / 256


def test_it_gives_the_rms_of_what_is_in_the_band():
    sines = [20 * np.sin(2 * np.pi * hertz * SECONDS) for hertz in (10, 40)]
    inside, outside = run_filter(Envelope, sines).signal[:, -1]
    assert inside == pytest.approx(20 / np.sqrt(2), rel=0.03)
    assert outside < 0.5


def test_a_band_beyond_half_the_rate_is_refused():
    with pytest.raises(InputError, match="EnvelopeHigh: expected 8 to 128 Hz, got 200 Hz"):
        run_filter(Envelope, SECONDS, EnvelopeHigh="200Hz")
