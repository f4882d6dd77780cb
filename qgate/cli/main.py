"""The `qgate` command, and the one place where an error becomes an exit code."""

import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from device_io.errors import CodedError, InputError
from qgate.cli.commands import (
    check,
    conformance,
    demo,
    devices,
    history,
    init,
    inspect,
    keys,
    log,
    maps,
    programme,
    qualify,
    record,
    replay,
    reports,
    review,
    selftest,
    serve,
    tokens,
    verify,
)
from qgate.cli.output import EXIT_ERROR, ErrorReport, print_error

_EXIT_BAD_SETTINGS = 78
"""EX_CONFIG, used only under systemd. The unit does not restart a daemon that exits with it."""


class _ErrorReportingGroup(TyperGroup):
    def invoke(self, ctx: Any) -> object:  # noqa: ANN401 - Typer keeps this type private
        try:
            return super().invoke(ctx)
        except (typer.Exit, typer.Abort, typer.TyperException):
            raise
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would complain again when it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            if os.environ.get("QGATE_TRACEBACK"):
                raise
            print_error(ErrorReport.of(error).message)
            if "NOTIFY_SOCKET" in os.environ and _needs_other_settings(error):
                raise typer.Exit(_EXIT_BAD_SETTINGS) from error
        raise typer.Exit(EXIT_ERROR)


def _needs_other_settings(error: Exception) -> bool:
    """Whether trying again is useless. A port that is taken, or a disk that is full, may clear."""
    if isinstance(error, InputError):
        return error.code != "cannot_listen"
    return isinstance(error, CodedError) and error.code == "sandbox_unavailable"


app = typer.Typer(
    cls=_ErrorReportingGroup,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(check.check)
app.command()(inspect.inspect)
app.command()(record.record)
app.command()(init.init)
app.command()(serve.serve)
app.add_typer(devices.app, name="devices")
app.command("map")(maps.map_sounds)
app.command()(reports.report)
app.command()(reports.stats)
app.command()(qualify.qualify)
app.command()(conformance.conformance)
app.command()(programme.sync)
app.command()(programme.deliver)
app.add_typer(programme.app, name="programme")
app.command()(verify.verify)
app.command()(replay.replay)
app.command()(history.history)
app.add_typer(review.app, name="review")
app.add_typer(log.app, name="log")
app.add_typer(keys.app, name="keys")
app.add_typer(tokens.app, name="tokens")
app.command()(selftest.selftest)
app.command()(demo.demo)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"qgate {version('qgate')}")
        raise typer.Exit


@app.callback()
def _qgate(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Say whether a heart-sound recording is good enough to use, and sign the verdict.

    Exit codes: 0 all passed or verified, 1 something failed, 2 an error.
    """


def main() -> None:
    # The gate's products are too small to gain from threads, which only fight with other jobs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal cannot encode must not cost the verdict.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="qgate")
