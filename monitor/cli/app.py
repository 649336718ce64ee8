"""The entry point. Commands import the heavy packages only when they run, so --help is quick."""

import logging
import os
import sys
from importlib.metadata import version
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated

import typer

from core.errors import FitError, InputError
from monitor.cli import (
    backtest,
    calibrate,
    causality,
    check,
    demo,
    fit,
    init,
    models,
    nightly,
    precompile,
    produce,
    replay,
    risk,
    run,
    simulate,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    calibrate.calibrate,
    check.check,
    run.run,
    produce.produce,
    replay.replay,
    risk.risk,
    nightly.nightly,
    backtest.backtest,
    fit.fit,
    causality.causality,
    simulate.simulate,
):
    app.command()(command)
app.command("compile")(precompile.precompile)
app.add_typer(models.models, name="models")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aftershock {version('aftershock')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A real-time market-stress and contagion monitor. Start with `aftershock demo`."""


def main() -> None:
    # We report a broker's faults ourselves, once; aiokafka would on every retry.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    if sys.stdout is None or sys.stderr is None:  # closed by whatever started us
        nowhere = Path(os.devnull).open("w")  # noqa: SIM115
        sys.stdout, sys.stderr = sys.stdout or nowhere, sys.stderr or nowhere
    if isinstance(sys.stdout, TextIOWrapper):  # a symbol may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="aftershock")
        finally:
            _flush()
    except BrokenPipeError:
        sys.exit(1)
    except MemoryError:
        _fail("there is not enough memory for this; ask for less, or use fewer rows", 1)
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except FitError as error:
        _fail(str(error), 1)


def _flush() -> None:
    """Flush the output now. If that failed at exit, Python would print its own error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _fail(message: str, code: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)
