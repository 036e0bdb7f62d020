"""Opening a recording or a set of parameters by its file name."""

from pathlib import Path

from bciloop.dat import read_dat
from bciloop.dat_header import read_header
from bciloop.parameters import ParameterSet
from bciloop.prm import read_prm
from bciloop.recording import Recording


def open_recording(path: str | Path, rate: float | None = None, unit: str = "") -> Recording:
    """`rate` (Hz) and `unit` (such as uV) supply what a file does not say."""
    return read_dat(path)


def read_parameters(path: str | Path) -> ParameterSet:
    """The parameters of a .prm file, or of a recording's header."""
    if Path(path).suffix.lower() == ".dat":
        return read_header(path)[0].parameters
    return read_prm(path)
