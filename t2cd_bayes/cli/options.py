"""Options that several commands share."""

from typing import Annotated, Any

from typer import Option

TauRange = Annotated[
    tuple[float, float] | None,
    Option(metavar="A B", help="Candidate change points, in hours. Default: 10-85% of the run."),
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
Jobs = Annotated[int | None, Option(metavar="N", min=1, help="Processes. Default: all cores.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html.")]


def join_pairs(args: list[str]) -> list[str]:
    """Typer cannot repeat an option of two values, so ``--exclude A B`` gets them as one."""
    joined, rest = [], list(args)
    while rest:
        joined.append(rest.pop(0))
        if joined[-1] == "--exclude" and len(rest) > 1 and not rest[1].startswith("--"):
            joined.append(f"{rest.pop(0)} {rest.pop(0)}")
    return joined


def stretches(exclude: list[str] | None) -> tuple[Any, ...]:
    return tuple(pair.split() for pair in exclude or ())
