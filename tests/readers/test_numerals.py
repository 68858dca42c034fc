"""Readings, frequencies and a layout's labels spell their numbers alike."""

import pytest

from t2cd_bayes.plate import label_number
from t2cd_bayes.readers.cells.numerals import hertz
from t2cd_bayes.support.numerals import plain_numeral


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("1,250", "1250", "1.250"),
        ("1,5", None, "1.5"),
        ("0.625", "0.625", None),
        ("1.234,5", None, "1234.5"),
        ("−20\u202f000", "-20000", "-20000"),
        ("1,2,3", None, None),
        ("1_000", None, None),
        ("13²", None, None),
        ("1e999999", None, None),
    ],
)
def test_thousands_are_separated_only_before_three_digits(text, with_point, with_comma):
    assert (plain_numeral(text, "."), plain_numeral(text, ",")) == (with_point, with_comma)


@pytest.mark.parametrize("text", ["4000", "4,000", "4 000", "4000,0", "4,000.00", "4e3"])
def test_a_number_means_the_same_wherever_it_stands(load, text):
    assert load(f"time\tA1\n0.5\t{text}\n").values == {"A01": [4000]}
    assert label_number(text) == hertz(f"{text} Hz") == 4000
