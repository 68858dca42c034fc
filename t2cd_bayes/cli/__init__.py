"""The ``t2cd`` command. Each subcommand imports its heavy libraries only when it runs."""

import atexit
import gc
import io
import os
import sys

import typer

from t2cd_bayes.cli import (
    classify,
    fit,
    mle,
    plot,
    pool,
    read,
    refit,
    report,
    response,
    simulate,
    study,
)
from t2cd_bayes.cli.options import Command
from t2cd_bayes.errors import ON_COMMAND_LINE, InputError, MachineryError
from t2cd_bayes.support.caches import give_libraries_cache_folders
from t2cd_bayes.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (fit, response, plot, pool, refit, read, report, mle, simulate, study, classify):
    app.command(module.__name__.rpartition(".")[2], cls=Command)(module.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """When does each well settle (tau), and how long is its memory afterwards (d)?"""


def main(args: list[str] | None = None) -> None:
    caller = "program" if args is None else "library"
    if args is None:
        args = sys.argv[1:]
        # The libraries make millions of lasting objects, and sweeping them costs two seconds.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        # threadpoolctl cannot limit Apple's Accelerate, which reads this when it first computes.
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    give_libraries_cache_folders()
    # A well's name may have letters that the output's code page lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    before = ON_COMMAND_LINE.set(True)
    try:
        app(args, prog_name="t2cd", obj=caller)
    except (InputError, MachineryError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        typer.echo("Error: Memory ran out. No result was changed.", err=True)
        sys.exit(1)
    finally:
        ON_COMMAND_LINE.reset(before)
