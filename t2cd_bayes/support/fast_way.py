"""Whether the libraries' private parts may be used, and the remark when they are not."""

import logging
import os
import re
from functools import cache
from importlib import import_module, metadata
from types import ModuleType

# The first and last release, as (major, minor), whose private parts are known to fit.
TESTED = {
    "numba": ((0, 62), (0, 68)),
    "pytensor": ((3, 4), (3, 4)),
    "nutpie": ((0, 16), (0, 16)),
}
# Of each part that can fail alone: the modules of internals/, and the self-checks.
FAILURES: dict[str, str] = {}


@cache
def _untested(library: str) -> str | None:
    found, (first, last) = metadata.version(library), TESTED[library]
    if first <= tuple(map(int, re.findall(r"\d+", found)[:2])) <= last:
        return None
    return f"{library} {found} is not a version that the fast way was tested with"


def note_failure(part: str, error: BaseException) -> None:
    """Lack of memory or of disk is no fault of the fast way, and an interrupt is the user's."""
    if isinstance(error, MemoryError | OSError | KeyboardInterrupt | SystemExit):
        raise error
    text = " ".join(str(error).split())[:120]
    FAILURES[part] = f"the fast way failed its self-check ({type(error).__name__}: {text})"


def private(part: str, *libraries: str) -> ModuleType | None:
    """The module ``part`` of ``internals/``, if it can be trusted with these libraries."""
    if part in FAILURES or any(map(_untested, libraries)):
        return None
    # The variable leaves the kernels alone, since compiling them in every process is slow.
    if libraries != ("numba",) and os.environ.get("T2CD_SAMPLER") == "public":
        return None
    try:
        return import_module(f"t2cd_bayes.sampling.internals.{part}")
    except Exception as error:
        note_failure(part, error)
        return None


def remark() -> str:
    """Empty unless this process takes the public way for some part."""
    reasons = [*filter(None, map(_untested, TESTED)), *FAILURES.values()]
    if os.environ.get("T2CD_SAMPLER") == "public":
        reasons.append("T2CD_SAMPLER says so")
    if not reasons:
        return ""
    return (
        f"Sampling took the public way, because {reasons[0]}. The results are the same within "
        "Monte Carlo error, but take several times as long."
    )


@cache
def announce(text: str) -> None:
    """Log a `remark`, once."""
    if text:
        logging.getLogger("t2cd_bayes").info(text)
