"""The `bciloop` command."""

import copy
import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from bciloop import __version__
from bciloop.errors import InputError, RunError
from bciloop_launch import output
from bciloop_launch.commands import (
    authoring,
    bench,
    convert,
    doctor,
    info,
    keys,
    listing,
    modules,
    operator,
    replay,
    report,
    run,
    sonify,
    training,
)
from bciloop_launch.output import DEBUG_VARIABLE, print_json, say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(run.demo)
app.command()(run.run)
app.command()(operator.operator)
app.command()(modules.source)
app.command()(modules.processing)
app.command()(modules.application)
app.command("list")(listing.list_things)
app.command()(info.info)
app.command()(replay.replay)
app.command()(training.train)
app.command()(training.evaluate)
app.command()(report.report)
app.command()(convert.convert)
app.command()(sonify.sonify)
app.command()(keys.keys)
app.command()(doctor.doctor)
app.command()(authoring.new)
app.command()(authoring.check)
app.command()(bench.bench)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bciloop {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
) -> None:
    """A closed-loop brain-computer interface that keeps BCI2000's files and protocol.

    Example: bciloop demo
    """


def main() -> None:
    # Before numpy loads: on small blocks one BLAS thread is fastest, and sums keep their order.
    for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        os.environ.setdefault(f"{library}_THREADS", "1")
    os.environ.setdefault(
        "MNE_USE_NUMBA", "false"
    )  # it would compile for many seconds, for nothing
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    if len(arguments) < len(sys.argv) - 1:
        os.environ[DEBUG_VARIABLE] = "1"
    debug = bool(os.environ.get(DEBUG_VARIABLE))
    logging.basicConfig(format="%(message)s")
    logging.getLogger("bciloop").setLevel(logging.DEBUG if debug else logging.INFO)
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Building every command's parser would slow the start of each of a session's processes.
    asked = [x for x in app.registered_commands if [_name_of(x)] == arguments[:1]]
    narrowed = copy.copy(app)
    narrowed.registered_commands = asked or app.registered_commands
    try:
        narrowed(arguments, prog_name="bciloop")
    except SystemExit as leaving:
        if leaving.code and "--json" in arguments and not output.documents:
            print_json({"error": "the command could not start; standard error says why"})
        raise
    except Exception as error:
        if debug:
            logging.exception("")
        expected = isinstance(error, InputError | RunError | OSError)
        text = str(error) if expected else f"{error!r}; this is a bug, and --debug shows where"
        say(f"error: {text}")
        if "--json" in arguments:
            print_json({"error": text})
        sys.exit(2 if isinstance(error, InputError) else 1)


def _name_of(command: Any) -> str:
    return str(command.name or command.callback.__name__)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")
