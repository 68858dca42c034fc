"""Each group against the control of its own background, and the interactions."""

import re

import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.report.response_findings import response_findings
from t2cd_bayes.report.response_interactions import interaction_sentence
from t2cd_bayes.report.response_words import amount
from tests.treatment.plates import HOURS, lasting, plate_of, respond

# The blocker removes the toxin's effect, and the helper adds the same with or without it.
SIZES = {
    ("vehicle", "no"): 0,
    ("vehicle", "yes"): -0.3,
    ("blocker", "no"): 0,
    ("blocker", "yes"): 0,
    ("helper", "no"): 0.15,
    ("helper", "yes"): -0.15,
}


@pytest.fixture(scope="module")
def plate():
    return plate_of({name: lasting(x) for name, x in SIZES.items()}, columns=("drug", "toxin"))


@pytest.fixture(scope="module")
def rescue(plate):
    return respond(plate, within="toxin=no", at=10)


def test_only_the_blocker_interacts(rescue):
    found = rescue.interactions().set_index("group")
    assert found["clear"].tolist() == [True, False]
    assert found["end"].tolist() == pytest.approx([0.3, 0], abs=0.06)
    assert found["background"].tolist() == pytest.approx([-0.255, -0.255], abs=0.03)


def test_a_refit_keeps_every_option_that_it_is_not_given(plate):
    options = {"within": "toxin=yes", "at": 5, "window": (0, 30), "exclude": [(27, 28)], "seed": 3}
    first = respond(plate.isel(well=slice(12)), **options)
    again = first.refit(at=8, jobs=1, progress=False)
    pd.testing.assert_frame_equal(again.interactions(), first.interactions())
    assert again.at()["hours"].tolist() == [8, 8]


def test_a_drug_that_acts_only_without_the_toxin_is_no_rescue_and_no_further_harm():
    sizes = dict(list(SIZES.items())[:4]) | {("poison", "no"): -0.3, ("tonic", "no"): 0.3}
    plate = plate_of(
        {name: lasting(x) for name, x in sizes.items()}
        | {("poison", "yes"): 0, ("tonic", "yes"): 0},
        columns=("drug", "toxin"),
    )
    # With the toxin, both drugs' wells are the vehicle's, but for a little noise.
    value = plate["value"].values
    value[-6:] = np.tile(value[3:6], (2, 1)) + np.random.default_rng(0).normal(
        0, 2, (6, HOURS.size)
    )
    findings = response_findings(respond(plate, within="toxin=no").idata)
    said = {re.findall("“(.*?)”", line)[0]: line for line in findings[1:4]}
    assert "removed" in said["blocker"]
    assert " So " not in said["blocker"]
    assert said["poison"].endswith(("no rescue.", "no clear rescue."))
    assert said["tonic"].endswith("any further.")
    assert not re.search("removed|added", said["poison"] + said["tonic"])


def test_a_drug_that_does_little_with_the_toxin_is_not_credited_with_the_whole_interaction():
    sizes = dict(list(SIZES.items())[:2]) | {("mixed", "no"): -0.4, ("mixed", "yes"): -0.2}
    plate = plate_of({name: lasting(x) for name, x in sizes.items()}, columns=("drug", "toxin"))
    found = respond(plate, within="toxin=no")
    assert found.summary().set_index("group")["mean_lo"]["mixed / yes"] > 0
    said = response_findings(found.idata)[1]
    assert said.startswith("The effect of “mixed”")
    assert " So " not in said


def test_a_passing_interaction_gets_no_verdict_from_its_mean(rescue):
    row = rescue.interactions().iloc[1].to_dict() | {"clear": True, "onset": 2.0}
    row |= {"mean_lo": -0.02, "mean_hi": 0.02}
    for sign in (1, -1):
        said = interaction_sentence(rescue.idata, row | {"mean": sign * 0.001})
        assert "only for a while" in said
        assert " So " not in said


def test_an_interval_that_leaves_zero_is_not_rounded_to_it(rescue):
    row = {"end": -15, "end_lo": -35, "end_hi": -0.3}
    assert amount(rescue.idata, row, "end") == ("15", "0.3 to 35")
    assert amount(rescue.idata, row | {"end_hi": -4}, "end") == ("15", "4 to 35")


def test_the_figure_says_what_the_parts_of_a_name_are(rescue):
    assert rescue.figure().legends[0].get_title().get_text() == "drug / toxin"


def test_a_figure_takes_a_range_of_hours(rescue):
    axes = rescue.figure("helper / no", hours=(-1, 4)).axes[0]
    assert axes.get_xlim() == (-1, 4) and axes.get_ylim()[1] < 1.14
    with pytest.raises(t2cd.InputError, match="readings run from -20 to 20 h"):
        rescue.figure(hours=(30, 40))


def test_the_hours_asked_for_agree_with_the_wells_plain_means(plate, rescue):
    value = plate["value"].values
    level = value[:, HOURS == 10][:, 0] / np.median(value[:, (HOURS > -0.6) & (HOURS <= 0)], axis=1)
    plain = dict(zip(SIZES, level.reshape(-1, 3).mean(axis=1), strict=True))
    row = rescue.at().set_index("group").loc["helper / yes"]
    own, control = plain["helper", "yes"], plain["vehicle", "yes"]
    assert row["reference"] == "vehicle / yes"
    assert row["difference"] == pytest.approx(own - control, abs=0.015)
    assert row["percent_of_control"] == pytest.approx(100 * own / control, abs=2)


def test_a_column_that_splits_the_groups_is_named(plate):
    assert "“toxin” splits groups" in " ".join(respond(plate).remarks)


@pytest.mark.parametrize("control", ["vehicle / yes", "vehicle,yes"])
def test_a_control_of_several_columns(plate, control):
    found = respond(plate.isel(well=slice(6)), group_by="drug,toxin", control=control).summary()
    assert found["group"].tolist() == ["vehicle / no"]
    assert found["end"][0] == pytest.approx(0.3, abs=0.04)


def test_a_figure_shows_each_groups_mean_in_its_one_colour(rescue, tmp_path):
    def lines(groups):
        figure = rescue.figure(groups)
        labels = [text.get_text() for text in figure.legends[0].get_texts()]
        return dict(zip(labels, figure.axes[0].get_lines()[1:], strict=True))

    one, two = lines("helper / yes"), lines(["blocker / yes", "helper / yes"])
    assert list(one) == ["vehicle / yes", "helper / yes"]
    assert one["helper / yes"].get_color() == two["helper / yes"].get_color()
    assert two["blocker / yes"].get_color() != two["helper / yes"].get_color()
    hours, drawn = one["helper / yes"].get_data()
    plain = rescue.wells().set_index("hours").filter(like="helper / yes").mean(axis=1)[hours]
    assert min(hours) < 0
    assert drawn == pytest.approx(plain.to_numpy())
    rescue.figure(path=tmp_path / "figure.pdf")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()
