"""Sizes beyond which input is refused before it can exhaust memory.

A week of an ECIS station at all frequencies is 96 wells x 5,000 readings, in 120 MB.
"""

from t2cd_bayes.errors import InputError

FILE_BYTES = 500_000_000
UNPACKED_BYTES = 1_000_000_000
CELLS = 40_000_000
WELLS = 10_000
READINGS_A_WELL = 1_000_000
PLATE_READINGS = 20_000_000


def check(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"Too large: {amount:,} {what}, and the limit is {limit:,}. "
            "Export fewer wells, frequencies or hours."
        )


def check_plate(wells: int, longest: int) -> None:
    check(wells, WELLS, "wells")
    check(longest, READINGS_A_WELL, "readings in one well")
    # Every well is padded to the longest.
    check(wells * longest, PLATE_READINGS, "readings (wells x the longest well)")
