"""The files and reading options of every command that takes a plate."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from t2cd_bayes.cli.options import Layouts, expanded


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Instrument exports or plain tables. Several files are several experiments.",
        # The readers say why a file cannot be read, in the same words as from Python.
        readable=False,
    ),
]

# Each name is a keyword of ``readers.read``.
OPTIONS: dict[str, Any] = {
    "layout": Layouts,
    "wells": Annotated[
        str | None, _option("A01,A02", "Take only these wells, or a range such as A01-A06.")
    ],
    "quantity": Annotated[
        str | None,
        _option(
            "NAME", "What to take from a file that has several: R, Z, C, TER, a column, a block."
        ),
    ],
    "frequency": Annotated[
        float | None, _option("HZ", "The frequency to take. Default: the nearest to 4000.")
    ],
    "time_unit": Annotated[
        str | None, _option("ms|s|min|h|d", "The unit of the file's times, if it does not say.")
    ],
    "time_column": Annotated[
        str | None, _option("NAME", "A table's time column, if it is not recognised.")
    ],
    "date_order": Annotated[
        str | None, _option("dmy|mdy|ymd", "How to read a date such as 01/02/2024.")
    ],
    "decimal": Annotated[
        str | None, _option("point|comma", "The decimal mark, for numbers such as 1,234.")
    ],
    "encoding": Annotated[
        str | None, _option("NAME", "The code page of text that is not Unicode, such as cp1252.")
    ],
    "shape": Annotated[
        str | None,
        _option(
            "wide|long|across", "A table has a column a well, a row a reading, or a row a well."
        ),
    ],
    "well_column": Annotated[
        str | None, _option("COL[,COL]", "The columns that together name the well of a row.")
    ],
    "keep": Annotated[
        str | None, _option("COL[,COL]", "Columns that are wells, although they look otherwise.")
    ],
    "sheet": Annotated[str | None, _option("NAME", "The sheet to take from a workbook.")],
}


def reads_plate(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, ``plate``, with FILE... and the reading options."""

    @functools.wraps(command)
    def run(files: list[Path], **arguments: Any) -> None:
        from t2cd_bayes.api.reading import read
        from t2cd_bayes.cli.account import account
        from t2cd_bayes.plate import remarks

        options = {name: arguments.pop(name, None) for name in OPTIONS}
        options["layout"] = expanded(options["layout"] or ()) or None
        plate = read(expanded(files), **options)
        for line in [*remarks(plate), *account(plate, arguments.get("group_by"))]:
            typer.echo(line, err=True)
        command(plate, **arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    declared = list(inspect.signature(command).parameters.values())[1:]
    parameters = [
        inspect.Parameter("files", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Files),
        *(parameter.replace(kind=keyword) for parameter in declared),
        *(inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in OPTIONS.items()),
    ]
    # Typer reads both. The plate's annotation is dropped, so it may name a type not imported.
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters if p.annotation is not p.empty}
    return run
