"""From readings to changes from the baseline, and what is left out on the way."""

import numpy as np
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.plate import make_plate
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.treatment.alignment import align
from t2cd_bayes.treatment.comparison import resolve_comparison

TIME = np.arange(0, 40.1, 0.25)


def well(slope=0.0, baseline=100.0, hour=20.0, time=TIME):
    return time, baseline + slope * np.maximum(time - hour, 0) ** 2


def aligned(wells, hours=None, **options):
    """A well's group is the first letter of its name, and ``c`` is the control."""
    names = [name.rpartition(":") for name in wells]
    plate = make_plate(wells).assign_coords(experiment=("well", [name[0] for name in names]))
    plate = plate.assign_coords(group=("well", [name[2][0] for name in names]))
    design = resolve_comparison(plate, "group", "c").wells(plate)
    lines = {name: Timeline((), hour, None) for name, hour in (hours or {"": 20.0}).items()}
    found, remarks = align(plate, design, lines, Preparation(**options))
    return found, " ".join(remarks)


SOUND = {"c_1": well(), "c_2": well(0.01), "x_1": well(0.1), "x_2": well(0.3, 200)}


def test_experiments_are_put_on_one_clock_and_one_scale():
    late = np.arange(0, 70, 0.5)
    wells = {f"one:{name}": x for name, x in SOUND.items()}
    wells |= {"two:c_1": well(0, 7, 30, late), "two:x_1": well(0.007, 7, 30, late)}
    found, remarks = aligned(wells, {"one": 20.0, "two": 30.0})
    assert found["hours"].values[[0, -1]].tolist() == [0.5, 20]
    for name, size in (("one:x_1", 1), ("one:x_2", 1.5), ("two:x_1", 1)):
        expected = size * found["hours"].values ** 2 / 1000
        assert found["change"].sel(well=name).values == pytest.approx(expected, abs=2e-3)
    assert "shortest experiment" in remarks


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (well(0.1, 0), "near zero"),
        (well(0.1, -3), "near zero"),
        (well(0.1, 2), "near zero"),
        (well(0.3, time=TIME[(TIME < 8) | (TIME > 20)]), "no reading shortly before"),
        (well(0.1), "as in a copy"),
        (well(time=TIME[:82]), "fewer than 3"),
        (well(time=TIME[90:]), "no reading before"),
    ],
)
def test_a_bad_well_is_named_and_left_out(bad, reason):
    found, remarks = aligned(SOUND | {"x_bad": bad})
    assert found.identical(aligned(SOUND)[0])
    assert reason in remarks and "x_bad" in remarks


def test_baselines_of_zero_give_differences_in_the_units_of_the_data():
    found, remarks = aligned({"c_1": well(0.01, 0), "x_1": well(0.1, 0)})
    assert not found.attrs["relative"] and "data's units" in remarks
    assert found["change"].values[:, -1] == pytest.approx([4, 40])


def test_an_experiment_without_a_control_or_a_treatment_is_named_and_left_out():
    wells = {f"{e}:{name}": x for name, x in SOUND.items() for e in ("one", "three")}
    found, remarks = aligned(wells | {"two:x_1": well()}, {"one": 20, "two": 20, "three": None})
    assert set(found["in_experiment"].values) == {"one"}
    assert "no usable well of the control “c” in two" in remarks
    assert "three has no treatment" in remarks


def test_a_large_spike_is_dropped_and_a_turn_at_the_end_is_kept():
    value = 100 + np.random.default_rng(0).normal(0, 0.05, TIME.size)
    value[120], value[-1] = 300, 96
    found = aligned(SOUND | {"x_3": (TIME, value)})[0]["change"].sel(well="x_3").values
    assert np.abs(found[:-1]).max() < 0.005
    assert found[-1] == pytest.approx(-0.04, abs=0.005)


def test_the_mean_of_a_wells_images_fills_no_gap():
    gap = (TIME > 25) & (TIME < 30)
    wells = {f"B2, Image {n}": well(0.1, 100 + n, time=TIME + 0.01 * (n - 2)) for n in range(2)}
    wells |= {"B2, Image 2": well(0.1, time=TIME[~gap]), "C2": well(), "C3": well(0.01)}
    plate = make_plate(wells).assign_coords(group=("well", [*"xxxcc"]))
    design = resolve_comparison(plate, "group", "c").wells(plate)
    found = align(plate, design, {"": Timeline((), 20.0, None)}, Preparation())[0]
    level = found["level"].sel(well="B02").to_series()
    assert level[5.1:9.9].isna().all() and level[0.2:4.8].notna().all()


def test_a_dose_with_a_decimal_comma_is_named_with_a_point():
    layout = {"drug": ["none", "a", "a", "a"], "dose": ["", "0,1", "0.1", "2,5"]}
    plate = make_plate(dict.fromkeys("wxyz", well()))
    plate = plate.assign_coords({name: ("well", x) for name, x in layout.items()})
    wells = resolve_comparison(plate, "drug", "none", "dose").wells(plate)
    assert wells["group"].tolist() == ["none", "a / 0.1", "a / 0.1", "a / 2.5"]


def test_the_window_limits_the_hours():
    assert aligned(SOUND, window=(0, 30))[0]["hours"][-1] == 10
    with pytest.raises(t2cd.InputError, match="fewer than 3 readings after"):
        aligned(SOUND, window=(0, 20))


def test_each_dose_is_a_group_and_the_control_is_one():
    layout = {"drug": ["none", "none", "a", "a", "b", ""], "dose": ["0", "5", "1", "5", "", "1"]}
    plate = make_plate(dict.fromkeys("uvwxyz", well()))
    plate = plate.assign_coords({name: ("well", x) for name, x in layout.items()})
    wells = resolve_comparison(plate, "drug", "NONE", "dose").wells(plate)
    assert wells["group"].tolist() == ["none", "none", "a / 1", "a / 5", "b", ""]
    assert wells["series"].tolist() == ["", "", "a", "a", "", ""]
    for options, message in [
        (("drug", None), r"\(control\)"),
        (("dose", "0", "drug"), "needs numbers"),
        (("drug", "none", None, -4), "positive hours"),
        (("drug", "none", "dose", "soon"), "^at takes"),
    ]:
        with pytest.raises(t2cd.InputError, match=message):
            resolve_comparison(plate, *options)
