"""The ``beambits`` command. Nothing heavy is imported until a command runs."""

import errno
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from beambits import BeambitsError, InputError, InputWarning, __version__
from beambits.base.errors import message_of
from beambits.base.ledger import one_command
from beambits_sim.cli import board, hardware, research, running
from beambits_sim.cli.console import say
from beambits_sim.cli.help import GroupedCommands, GroupedFlags

app = typer.Typer(
    help="Hardware-in-the-loop emulator of a resolution-adaptive hybrid mmWave receiver.",
    cls=GroupedCommands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (*running.COMMANDS, *research.COMMANDS, *hardware.COMMANDS):
    app.command(cls=GroupedFlags)(command)
board_app = typer.Typer(help="Build, load, test or simulate an FPGA board.", no_args_is_help=True)
for command in board.COMMANDS:
    board_app.command()(command)
app.add_typer(board_app, name="board")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"beambits {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


class _Stopped(BaseException):
    """The exception for Ctrl-C and SIGTERM.

    It unwinds like KeyboardInterrupt, which Typer would swallow.
    """


def _stop(number: int, _frame: object) -> NoReturn:
    # Files are finished on the way out. A second signal ends the process without more ado.
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.SIG_DFL)
    raise _Stopped(number)


def main() -> None:
    """Runs the command line as a process of its own."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for output in (sys.stdout, sys.stderr):
        output.reconfigure(errors="replace")  # type: ignore[union-attr]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin.
    sys.exit(invoke(sys.argv[1:]))


def invoke(arguments: Sequence[str]) -> int:
    """Runs one command, and returns its exit status. It leaves the process as it found it.

    The status is 0 for success, 1 for a failed check or device, and 2 for bad input.
    """
    try:
        with warnings.catch_warnings(), one_command():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            app(list(arguments), prog_name="beambits")
    except _Stopped as stop:
        return _failed("stopped", 128 + stop.args[0])
    except SystemExit as ending:
        if isinstance(ending.__context__, BrokenPipeError):  # Typer's 1 would mean a mismatch.
            return 128 + signal.SIGPIPE
        return int(ending.code or 0)
    except BeambitsError as error:
        return _failed(f"error: {error.unspelled}", 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _failed("error: out of memory; lower --antennas, --users or --samples", 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "the disk is full, so free some space or write elsewhere" if full else "check the path"
        )
        cause = f"{error.filename or 'a file'}: {error.strerror or error}"
        return _failed(f"error: {cause}; {remedy}", 1)
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message if isinstance(message, str) else message_of(message)}")


def _failed(message: str, status: int) -> int:
    say(message)
    return status
