"""Hill curves, against least squares, and the reasons for giving none."""

import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit

import t2cd_bayes as t2cd
from tests.treatment.plates import HOURS, lasting, plate_of, respond

DOSES = np.array([1, 3, 10, 30, 100, 300, 1000.0])


def hill(dose, level, greatest, ec50, slope):
    return level + greatest * dose**slope / (dose**slope + ec50**slope)


def dosed(series):
    changes = {("vehicle", ""): 0}
    for name, sizes in series.items():
        changes |= {(name, f"{dose:g}"): lasting(size) for dose, size in sizes.items()}
    return plate_of(changes, replicates=2, columns=("drug", "dose (nM)"))


def curve(*parameters, doses=DOSES):
    return dict(zip(doses, hill(doses, *parameters), strict=True))


@pytest.fixture(scope="module")
def found():
    series = {
        "solvent acts too": curve(-0.2, -0.6, 30, 1.3, doses=np.r_[0, DOSES]),
        "weak": curve(0, -0.3, 30, 1.5),
        "inert": curve(0, 0, 30, 1),
        "too few": curve(0, -0.6, 30, 1, doses=DOSES[2:5]),
        "too low": curve(0, -0.9, 1500, 1),
        "too high": curve(0, -0.6, 0.3, 1),
        "bell": dict(zip(DOSES, [0, 0.1, 0.3, 0.5, 0.3, 0.1, 0], strict=True)),
        "ends early": curve(0, -0.6, 30, 1.3),
    }
    plate = dosed(series)
    plate["value"].values[-DOSES.size * 2 :, HOURS > 10] = np.nan
    return respond(plate, dose="dose (nM)")


def test_a_series_that_ends_early_has_the_ec50_of_its_last_hour(found):
    row = found.doses().set_index("group").loc["ends early"]
    assert row["hours"] == 10 and row["ec50_lo"] < 30 < row["ec50_hi"]


def test_ec50_and_ic50_agree_with_least_squares(found):
    wells = found.wells().iloc[-1]
    ends = wells.filter(like="solvent acts too").to_numpy() / wells.filter(like="vehicle").mean()
    best = curve_fit(hill, np.repeat(np.r_[0, DOSES], 2), ends, [0.8, -0.6, 30, 1])[0]
    row = found.doses().set_index("group").loc["solvent acts too"]
    assert row[["max_effect", "ec50"]].tolist() == pytest.approx(best[1:3], rel=0.12)
    assert row["ic50"] == pytest.approx(brentq(lambda x: hill(x, *best) - 0.5, 1, 1e3), rel=0.15)
    assert row["ec50_lo"] < 30 < row["ec50_hi"] and row["unit"] == "nM"


def test_a_weak_series_has_an_ec50_and_no_ic50(found):
    row = found.doses().set_index("group").loc["weak"]
    assert row["ec50_lo"] < 30 < row["ec50_hi"] and np.isnan(row["ic50"])


@pytest.mark.parametrize(
    ("series", "reason"),
    [
        ("inert", "no effect"),
        ("too few", "at least 4 doses"),
        ("too low", "may lie above"),
        ("too high", "may lie below"),
        ("bell", "not monotone"),
    ],
)
def test_a_series_without_an_ec50_is_given_the_true_reason(found, series, reason):
    row = found.doses().set_index("group").loc[series]
    assert np.isnan(row["ec50"]) and reason in row["note"]


def test_negative_doses_are_refused():
    with pytest.raises(t2cd.InputError, match="logarithms"):
        respond(dosed({"toxin": {-1: 0, 0: 0, 1: -0.5}}), dose="dose (nM)")
