"""Options that several commands share."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand, TyperOption

from t2cd_bayes.errors import InputError

TauRange = Annotated[
    tuple[float, float] | None,
    Option(
        metavar="A B",
        help="Candidate change points, in hours. Default: from a tenth of the run, or half of the "
        "rise if sooner, to its end; 10-85% of the run in the paper's methods.",
    ),
]
Window = Annotated[tuple[float, float] | None, Option(metavar="A B", help="Use only these hours.")]
Exclude = Annotated[
    list[str] | None, Option(metavar="A B", help="Treat these hours as missing. May be repeated.")
]
GroupBy = Annotated[
    str | None, Option(metavar="COL[,COL]", help="Layout columns that define replicates.")
]
Pool = Annotated[
    str | None,
    Option(
        metavar="none|shared|partial",
        help="Pooling of d and tau. Default: partial with --group-by or --formula.",
    ),
]
Formula = Annotated[
    list[str] | None,
    Option(metavar='"d ~ TERMS"', help="Regress d or tau on layout columns. Give one for each."),
]
Control = Annotated[
    str | None, Option(metavar="LABEL", help="Compare the other groups with this one only.")
]
Within = Annotated[
    str | None,
    Option(
        metavar="COL[=LEVEL]",
        help="Compare each group with the control that has its value of this column. "
        "Interactions are against LEVEL, by default the first.",
    ),
]
Layouts = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="What is in each well: a table with a well column, or a plate grid. "
        "May be repeated, such as once for each experiment.",
    ),
]
Jobs = Annotated[int | None, Option(metavar="N", min=1, help="Processes. Default: all cores.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html.")]


class Command(TyperCommand):
    """An option that is given twice counts twice, or is refused. Click alone keeps the last.

    An option whose metavar has a comma takes a list, and its values are joined.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {o: p for p in self.params if isinstance(p, TyperOption) for o in p.opts}
        kept: list[list[str]] = []
        earlier: dict[str | None, list[str]] = {}
        rest = list(args)
        while rest and rest[0] != "--":
            name, equals, attached = rest[0].partition("=")
            kept.append(given := [rest.pop(0)])
            if (option := options.get(name)) is None or option.is_flag:
                continue
            # Typer cannot repeat an option of two values, so it gets them as one.
            pair = option.multiple and option.metavar == "A B" and not equals
            count = 2 if pair and rest[1:] and not rest[1].startswith("--") else option.nargs
            if equals:
                rest.insert(0, attached)
            values = rest[:count]
            del rest[:count]
            given[:] = [name, " ".join(values)] if pair and values else [name, *values]
            first = earlier.setdefault(option.name, given)
            if option.multiple or first is given or len(values) < count:
                continue
            if "," in (option.metavar or ""):
                first[1] += f",{kept.pop()[1]}"
            elif first[1:] != values:
                raise InputError(
                    f"{name} is given twice, as {' '.join(first[1:])} and as {' '.join(values)}, "
                    "but can count only once. Leave one out."
                )
        return super().parse_args(ctx, [arg for given in kept for arg in given] + rest)


def excluded_spans(exclude: list[str] | None) -> tuple[Any, ...]:
    return tuple(pair.split() for pair in exclude or ())


def expanded(names: Iterable[str | Path]) -> list[Path]:
    """With the files that wildcards match, since Windows' shells leave that to the program."""
    paths: list[Path] = []
    for name in map(str, names):
        matches = [] if os.path.lexists(name) else glob.glob(name)  # noqa: PTH207
        paths += map(Path, sorted(matches) or [name])
    return paths
