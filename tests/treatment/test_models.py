"""The response's and the Hill curve's models as a PyMC user gets them, and the bands."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import t2cd_bayes as t2cd
from t2cd_bayes.treatment.bands import common_effect, simultaneous_bands
from t2cd_bayes.treatment.components import Components, noise_covariance
from tests.treatment.plates import HOURS, lasting, plate_of, respond

SAMPLING = {"draws": 500, "tune": 300, "chains": 2, "cores": 1, "random_seed": 0}


@pytest.fixture(scope="module")
def found():
    """One well ends early, and so has fewer components. The plate needs every allowance."""
    changes = {("toxin", f"{x}"): lasting(-0.6 * x / (x + 10)) for x in (1, 3, 10, 30, 300)}
    changes |= {("vehicle", ""): -0.05 * (HOURS == 0.25), ("drifting", ""): 0.01 * HOURS}
    plate = plate_of(changes, columns=("drug", "dose"))
    names = [f"{row}0{column}" for row in "ABCDEFG" for column in (4, 5, 6)]
    plate = plate.assign_coords(well=names, position=("well", names))
    plate["value"].values[4, HOURS > 10] = np.nan
    return respond(plate, dose="dose", model="ecis")


def test_the_sampled_density_is_that_of_the_equations(found):
    spec = t2cd.specification()
    data = Components(found.idata["aligned"].to_dataset()).problem(spec).data
    scatter, cell = spec.hyperparameters["response_scatter"], data["cell"]

    def density(draw):
        x = {
            name: v.values for name, v in found.idata["posterior"].isel(chain=0, draw=draw).items()
        }
        mean = x["cell_mean"][cell].astype(float)
        mean[data["partial"]] = np.einsum("wkj,wj->wk", data["view"], mean[data["partial"]])
        sd = np.exp(
            x["component_noise"] + (x["cell_noise"][cell] + x["well_noise"])[:, data["speed"]]
        )
        usual = -np.euler_gamma * (scatter["cell"] + scatter["well"])
        return (
            stats.t.logpdf(data["scores"], 4, mean, sd)[data["seen"] > 0].sum()
            + stats.norm.logpdf(x["cell_mean"], 0, 5 * data["largest"]).sum()
            + stats.norm.logpdf(x["component_noise"], usual, scatter["component"]).sum()
            + stats.gumbel_r.logpdf(x["cell_noise"], 0, scatter["cell"]).sum()
            + stats.gumbel_r.logpdf(x["well_noise"], 0, scatter["well"]).sum()
        )

    assert data["partial"].size == 1
    sampled = found.idata["sample_stats"]["lp"].values[0, :4]
    assert np.diff([*map(density, range(4))]) == pytest.approx(np.diff(sampled), abs=0.02)


def test_pm_sample_finds_the_same_differences(found):
    with found.build_model():
        again = pm.sample(**SAMPLING, progressbar=False)["posterior"]["difference"]
    ours, over = found.idata["posterior"]["difference"], ("chain", "draw")
    assert (abs(again.mean(over) - ours.mean(over)) < 0.3 * ours.std(over)).all()
    assert (again.std(over) / ours.std(over)).values == pytest.approx(1, abs=0.25)


def test_the_models_difference_is_the_saved_one_draw_by_draw(found):
    posterior, aligned = found.idata["posterior"].isel(draw=slice(5)), found.idata["aligned"]
    assert all(aligned[f"{x}_sd"].values.any() for x in ("handling", "course", "place"))
    again = pm.compute_deterministics(
        posterior.to_dataset(), model=found.build_model(), progressbar=False
    )
    assert again["difference"].values == pytest.approx(posterior["difference"].values, abs=1e-5)


def test_the_log_likelihood_is_the_density_of_a_wells_curve(found):
    """Against a change of variables with a determinant, for a whole well and for a partial one."""
    draw = found.idata.isel(chain=[0], draw=[0])
    pm.compute_log_likelihood(draw, model=found.build_model(), progressbar=False)
    components = Components(found.idata["aligned"].to_dataset())
    x = {name: v.values[0, 0].astype(float) for name, v in draw["posterior"].items()}
    data, rotations = components.problem(t2cd.specification()).data, components.rotations()
    for well in (0, *data["partial"]):
        cell, read = data["cell"][well], np.isfinite(components.change[well])
        root = rotations["to_hours"][well][read, : read.sum()]
        left = components.change[well] - rotations["cell_to_hours"][cell] @ x["cell_mean"][cell]
        own = (x["cell_noise"][cell] + x["well_noise"][well])[data["speed"]]
        sd = np.exp(x["component_noise"][0] + own)[: read.sum()]
        expected = stats.t.logpdf(np.linalg.solve(root, left[read]), 4, 0, sd).sum()
        expected -= np.linalg.slogdet(root)[1]
        assert draw["log_likelihood"]["curves"][0, 0, well] == pytest.approx(expected, abs=0.01)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_prefers_the_right_grouping(uncompiled):
    plate = plate_of({"vehicle": 0, "toxin": lasting(-0.3)}, replicates=6)
    plates = {"right": plate, "wrong": plate.assign_coords(drug=("well", ["vehicle", "toxin"] * 6))}
    fits = {}
    for name, own in plates.items():
        found = respond(own)
        fits[name] = pm.compute_log_likelihood(
            found.idata, model=found.build_model(), progressbar=False
        )
    assert az.compare(fits, round_to="none")["elpd_diff"]["wrong"] < -10


def test_predictions_look_like_the_wells_and_saving_them_loses_nothing(found, tmp_path):
    idata = found.idata.isel(draw=slice(50))
    pm.sample_posterior_predictive(
        idata, found.build_model(), extend_inferencedata=True, random_seed=0, progressbar=False
    )
    t2cd.Response(idata).save(tmp_path / "saved.nc")
    saved = t2cd.load_response(tmp_path / "saved.nc")
    assert saved.plate["value"].equals(found.plate["value"])
    assert saved.idata["observed_data"]["curves"].equals(found.idata["observed_data"]["curves"])
    predicted = saved.idata["posterior_predictive"]["curves"]
    low, high = predicted.quantile([0.05, 0.95], ("chain", "draw"))
    observed = saved.idata["observed_data"]["curves"]
    assert 0.88 < ((low <= observed) & (observed <= high)).mean() < 1


def test_pm_sample_finds_the_same_ec50(found):
    with found.build_model("toxin"):
        ec50 = pm.sample(**SAMPLING, progressbar=False)["posterior"]["ec50"]
    assert float(ec50.median()) == pytest.approx(found.doses()["ec50"][0], rel=0.06)


def test_a_scatter_that_no_kind_of_noise_has_keeps_its_size():
    """Twelve wells dip by different amounts in two bins, and the only kind is white noise."""
    rng = np.random.default_rng(0)
    left = rng.normal(size=(12, 18))
    left[:, 2:4] += rng.choice([-3, 3], (12, 1))
    sd = np.sqrt(np.diag(noise_covariance(left, np.eye(18)[None])))
    assert sd[2:4] == pytest.approx(np.sqrt((left**2).mean(axis=0))[2:4], rel=0.15)


def test_bands_hold_nine_in_ten_new_sets_of_curves():
    rng = np.random.default_rng(0)

    def curves():
        walks = {name: rng.normal(size=(4000, 12)).cumsum(axis=1) for name in "abc"}
        return walks | {"heavy": rng.standard_t(3, (4000, 12))}

    bands, new = simultaneous_bands(curves()), curves()
    inside = [((x.low < new[name]) & (new[name] < x.high)).all(axis=1) for name, x in bands.items()]
    assert np.all(inside, axis=0).mean() == pytest.approx(0.9, abs=0.02)


def test_with_a_vague_prior_the_common_effect_is_students_interval():
    rng, own = np.random.default_rng(0), np.array([0.2, 0.5, 0.35, 0.4, 0.1])
    draws = common_effect(rng.normal(own, 1e-3, (20000, 5)), {"share": 0.5, "sigma": 4.0}, rng)
    plain = stats.t.interval(0.9, 4, own.mean(), stats.sem(own))
    assert np.quantile(draws, [0.05, 0.95]) == pytest.approx(plain, abs=0.015)
