from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.model.design.pooling import make_design, resolve_pooling
from t2cd_bayes.paper.simulation.curves import integrate
from t2cd_bayes.plate import long_table
from t2cd_bayes.report.findings import findings
from t2cd_bayes.results.well_table import well_table
from t2cd_bayes.sampling.running import second_stage
from tests.normal_wells import SPEC, layout_only, plate_of_normals


def test_partial_pooling_matches_quadrature():
    d, tau = np.array([0.62, 0.7, 0.74, 0.85, 0.66]), np.array([20.0, 22, 27, 31, 26])
    plate = plate_of_normals(d, 0.05, tau)
    cases = [
        (plate.group_d, plate.spread, d, 0.05, (0.3, 1.1), 0.5, stats.halfnorm(scale=0.1), 0.005),
        (
            plate.group_tau,
            plate.tau_spread,
            tau,
            2.0,
            (5, 45),
            25,
            stats.lognorm(1, scale=2.8),
            0.25,
        ),
    ]
    for found, found_spread, means, sd, span, widest, prior, slack in cases:
        centre, spread = np.meshgrid(np.linspace(*span, 300), np.linspace(0, widest, 300))
        log_joint = stats.norm.logpdf(means[:, None, None], centre, np.hypot(spread, sd)).sum(
            axis=0
        )
        weight = softmax(log_joint + prior.logpdf(spread))
        for draws, grid in ((found, centre), (found_spread, spread)):
            mean = (weight * grid).sum()
            assert draws.mean() == pytest.approx(mean, abs=slack)
            assert draws.std() == pytest.approx(
                np.sqrt((weight * (grid - mean) ** 2).sum()), rel=0.12
            )


def test_a_batch_effect_is_kept_out_of_an_unbalanced_contrast():
    group, experiment = np.repeat([0, 1, 0, 1], [8, 2, 2, 8]), np.repeat([0, 1], 10)
    plate = plate_of_normals(
        0.7 + 0.2 * experiment,
        0.02,
        25 + 8 * experiment,
        0.5,
        "group",
        group=group,
        experiment=experiment,
    )
    np.testing.assert_allclose(plate.group_d.mean(axis=0), [0.8, 0.8], atol=0.01)
    # The shifts' prior takes about a tenth off them.
    np.testing.assert_allclose(plate.batch.mean(axis=0), [-0.095, 0.095], atol=0.01)
    np.testing.assert_allclose(plate.group_tau.mean(axis=0), [29, 29], atol=0.3)
    np.testing.assert_allclose(plate.tau_batch.mean(axis=0), [-4, 4], atol=0.2)


def test_effects_are_those_of_least_squares_in_the_columns_own_units():
    rng = np.random.default_rng(1)
    dose, virus = rng.choice([100, 1000, 10_000], 40), rng.integers(2, size=40)
    x = np.column_stack([np.ones(40), np.log(dose), virus, np.log(dose) * virus])
    d, tau = (
        x @ [0.3, 0.05, 0.2, -0.02] + rng.normal(0, 0.04, 40),
        20 + 1e-3 * dose + rng.normal(0, 2, 40),
    )
    formulas = ["d ~ log(`Dose (ng/ml)`) * virus", "tau ~ `dose (ng/ml)`"]
    plate = plate_of_normals(
        d,
        0.03,
        tau,
        1.0,
        formula=formulas,
        virus=np.where(virus, "yes", "no"),
        **{"dose (ng/ml)": dose},
    )
    for found, design, y in (
        (plate.d_effect, x, d),
        (
            plate.tau_effect,
            np.column_stack([np.ones(40), dose]),
            tau,
        ),
    ):
        best, squares = np.linalg.lstsq(design, y)[:2]
        sd = np.sqrt(squares / (40 - best.size) * np.diag(np.linalg.inv(design.T @ design)))
        assert np.abs((found.mean(axis=0) - best) / sd).max() < 0.2
        np.testing.assert_allclose(found.std(axis=0), sd, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "d ~ dosage"}, "no column 'dosage'.*dose"),
        ({"formula": "d ~ log(dose)"}, r"log\(dose\) has no value for w0, w3 \(dose = 0"),
        ({"formula": "d ~ line"}, r"identify line\[T.b\]: it is confounded with the experiments"),
        ({"formula": "d ~ dose + twice"}, "identify twice: it follows from"),
        ({"formula": "d ~ same"}, "identify same: it is the same in every well"),
        ({"formula": "d ~ log(line)"}, "line holds words"),
        ({"formula": "d ~ dose +"}, "Cannot read the formula"),
        ({"formula": "mu ~ dose"}, "starts with 'd ~' or 'tau ~'"),
        ({"formula": "d ~ 0 + dose"}, "needs its intercept"),
        ({"formula": ["d ~ dose", "d ~ twice"]}, "two formulas for d"),
        ({"formula": "d ~ dose", "pool": "none"}, "need pooled wells"),
        ({"group_by": "dose", "control": "5"}, "names no group.*0, 2, 10"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_named_before_sampling(options, message):
    plate = layout_only(
        dose=[0, 2, 10] * 2,
        twice=[0, 4, 20] * 2,
        same=["x"] * 6,
        line=list("aaabbb"),
        experiment=list("111222"),
    )
    with pytest.raises(t2cd.InputError, match=message):
        t2cd.fit(plate, **options)


def test_groups_confounded_with_experiments_are_named():
    plate = layout_only(line=list("aabbcc"), experiment=list("111122"))
    design = make_design(plate, resolve_pooling(plate, SPEC, None, "line"), plate.well.values)
    assert "'a', 'b' only in 1; 'c' only in 2" in design.predictors["d"].confounded_groups()[0]


def test_a_formula_and_a_control_from_the_command_line(unpooled, t2cd_command, tmp_path):
    doses = ["10", "2", "100", "2", "10", "100", "", "2"]
    pd.DataFrame({"well": unpooled.plate.well, "dose (ug/ml)": doses}).to_csv(
        tmp_path / "doses.csv", index=False
    )
    unpooled.save(tmp_path / "fit.nc")
    options = [
        "--layout",
        tmp_path / "doses.csv",
        "--group-by",
        "dose (ug/ml)",
        "--control",
        "10.0",
    ]
    options += ["--formula", "d ~ infected + log(`dose (ug/ml)`)", "--jobs", 1, "--no-report"]
    status, out, err = t2cd_command(
        "pool", tmp_path / "fit.nc", *options, "--out", tmp_path / "out"
    )
    assert status == 0
    assert "blank cell for dose (ug/ml), and are not pooled: A07" in err
    effects, groups, contrasts = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("effects", "groups", "contrasts")
    )
    assert list(effects) == [
        "quantity",
        "term",
        "estimate",
        "estimate_lo",
        "estimate_hi",
        "p_positive",
    ]
    assert effects.term[1] == "infected[T.yes]"
    assert effects.term[1] in out
    assert effects.p_positive[1] > 0.95
    assert groups.group.tolist() == [2, 10, 100]
    assert contrasts[["group", "reference"]].values.tolist() == [[2, 10]] * 2 + [[100, 10]] * 2
    saved = t2cd.load(tmp_path / "out").summary()["dose (ug/ml)"]
    np.testing.assert_array_equal(saved, pd.to_numeric(doses))


def test_the_control_is_a_factors_reference(unpooled):
    effects = unpooled.pool(formula="d ~ infected", control="yes", jobs=1).effects()
    assert effects.term.tolist() == ["Intercept", "infected[T.no]"]
    assert effects.p_positive[1] < 0.05


@pytest.fixture(scope="module")
def at_rest():
    """Simulated wells that are all equilibrium, and one that is empty."""
    options = {"clean": 3, "infected": 3, "empty": 1, "tau": 5, "spread": 0}
    plate = t2cd.simulate(**options, d=(0.4, 0.9), seed=1).plate
    return t2cd.fit(plate, model="equilibrium", window=(6, 45), group_by="infected", jobs=1)


def test_an_equilibrium_has_groups_effects_and_a_plate_model_in_d_alone(at_rest):
    groups, contrasts = at_rest.groups(), at_rest.contrasts()
    assert groups.n_wells.tolist() == [3, 3]
    assert ((groups.d_lo < [0.4, 0.9]) & (groups.d_hi > [0.4, 0.9])).all()
    assert groups.filter(like="tau").isna().all(axis=None)
    assert contrasts.quantity.tolist() == ["d"]
    effect = at_rest.pool(formula="d ~ infected", jobs=1).effects().estimate[1]
    assert effect == pytest.approx(contrasts.difference[0], abs=0.02)
    with pytest.raises(t2cd.InputError, match="has no tau"):
        at_rest.pool(formula="tau ~ infected")

    model = at_rest.build_model()
    assert {x.name for x in model.free_RVs} == {"group_d", "spread"}
    few = at_rest.idata.isel(draw=slice(5), missing_dims="ignore")
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        new = pm.sample_posterior_predictive(few, model, progressbar=False, random_seed=1)
        by_well = pm.compute_log_likelihood(few, model=model, progressbar=False)
    assert new.posterior_predictive["wells"].shape == (4, 5, 6, 1)
    assert np.isfinite(by_well.log_likelihood["wells"]).all()


def test_a_well_with_no_change_point_informs_its_groups_d_and_not_its_tau(example):
    wells = example.sel(well=["A01", "A03", "A04"]).isel(reading=slice(0, None, 2))
    noise = integrate(np.random.default_rng(0).normal(0, 100, wells.sizes["reading"]), 0.7)
    wells["value"][2] = 9000 + noise
    fit = t2cd.fit(wells, pool="partial", jobs=1)
    flat, group = fit.summary().iloc[2], fit.groups().iloc[0]
    assert (flat["flags"], group.n_wells) == ("no_change_point", 3)
    assert np.isnan(flat.tau)
    assert flat.d_hi - flat.d_lo < flat.d_unpooled_hi - flat.d_unpooled_lo
    assert group.tau == pytest.approx(fit.summary().tau_unpooled[:2].mean(), abs=1)


@pytest.fixture(scope="module")
def faint():
    plate = t2cd.simulate("faint", seed=2, clean=6, infected=0, empty=0, tau=30, d=0.8).plate
    return t2cd.fit(plate, pool="partial", jobs=1)


def test_the_shared_error_in_tau_moves_the_pooled_wells_too(faint, monkeypatch):
    def biased(*arguments, usual=second_stage.sample_plate):
        plate = usual(*arguments)
        later = {name: plate.draws[name] + 10 for name in ("tau_bias", "group_tau", "expected_tau")}
        return replace(plate, draws=plate.draws | later)

    monkeypatch.setattr(second_stage, "sample_plate", biased)
    assert (faint.pool("partial", jobs=1).summary().tau - faint.summary().tau).mean() > 2


def test_replicates_that_just_level_off_do_not_narrow_their_shared_tau(faint):
    """All their curves have the same top, so none says more than the first did."""
    wells, group = faint.summary(), faint.groups().iloc[0]
    own = (wells.tau_unpooled_hi - wells.tau_unpooled_lo).mean()
    assert 0.8 * own < group.tau_hi - group.tau_lo < 1.4 * own
    assert group.tau_lo < 30 < group.tau_hi
    shared = faint.pool("shared", jobs=1).summary()
    assert (shared.tau_hi - shared.tau_lo).mean() == pytest.approx(own, rel=0.2)


def test_the_mle_is_set_against_the_unpooled_interval(unpooled):
    columns = ["mle_d_inside", "mle_tau_inside"]
    pd.testing.assert_frame_equal(
        unpooled.pool("shared", jobs=1).summary()[columns], unpooled.summary()[columns]
    )


def test_a_plate_model_of_ones_own_over_a_saved_fit_gives_the_same_groups(pooled):
    wells = blocks.saved_wells(pooled)
    # As a user has it, with PyTensor's cache.
    with pm.Model(), pytensor.config.change_flags(numba__cache=True):
        mean = pm.Uniform("mean", -0.5, 1.5, shape=2)
        own = mean[wells.layout["infected"].cat.codes.to_numpy()]
        pm.Potential(
            "wells", blocks.plate_likelihood(wells, d=own, d_spread=pm.HalfNormal("spread", 0.1))
        )
        theirs = pm.sample(400, chains=2, cores=1, random_seed=0, progressbar=False, quiet=True)[
            "posterior"
        ]["mean"]
    assert wells.names == [f"A0{i}" for i in range(1, 8)]
    ours = pooled.idata["posterior"]["group_d"]
    np.testing.assert_allclose(
        theirs.mean(("chain", "draw")), ours.mean(("chain", "draw")), atol=0.02
    )
    np.testing.assert_allclose(
        theirs.std(("chain", "draw")), ours.std(("chain", "draw")), rtol=0.25
    )


def test_groups_and_contrasts(pooled):
    groups, contrast = pooled.groups(), pooled.contrasts().iloc[0]
    assert groups[["group", "n_wells"]].values.tolist() == [["no", 3], ["yes", 4]]
    assert contrast[["group", "reference", "quantity"]].tolist() == ["yes", "no", "d"]
    assert contrast.difference == pytest.approx(groups.d[1] - groups.d[0], abs=0.01)
    assert contrast.difference_lo > 0
    assert contrast.p_positive > 0.95


def test_the_empty_well_stays_out_and_keeps_its_draws(pooled, unpooled):
    xr.testing.assert_equal(
        *(fit.idata.posterior["d"].sel(well="A08") for fit in (pooled, unpooled))
    )
    assert pooled.summary().pooled_in.tolist() == [*["no"] * 3, *["yes"] * 4, ""]


def test_pooling_again_forgets_the_earlier_pooling(pooled, unpooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    saved = t2cd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.pool("none", jobs=1).summary(), unpooled.summary())
    again, direct = (fit.pool("shared", group_by="MEDIUM", jobs=1) for fit in (saved, unpooled))
    pd.testing.assert_frame_equal(again.summary(), direct.summary())
    again.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(t2cd.load(tmp_path / "fit.nc").summary(), direct.summary())


def test_a_shared_d_that_a_well_rejects_is_flagged(unpooled):
    summary = unpooled.pool("shared", jobs=1).summary()[:7]
    conflicts = summary["flags"].str.contains("pool_conflict")
    assert summary.d[~conflicts].nunique() == 1
    assert summary.d[conflicts].tolist() == summary.d_unpooled[conflicts].tolist()
    assert conflicts[summary.d_unpooled.idxmin()]
    assert not conflicts[(summary.d_unpooled - summary.d_unpooled.mean()).abs().idxmin()]


def test_a_group_of_one_and_a_mismatched_layout(unpooled):
    layout = pd.DataFrame(
        {"well": ["A1", "A2", "A3", "H12"], "group": ["alone", "pair", "pair", "x"]}
    )
    fit = unpooled.pool(group_by="group", layout=layout, jobs=1)
    assert fit.groups().n_wells.tolist() == [1, 2]
    assert fit.groups().d[0] == pytest.approx(unpooled.summary().d[0], abs=0.03)
    assert all(name in " ".join(fit.remarks) for name in ("H12", "A04, A05, A06, A07"))
    assert "group" not in unpooled.summary()


def test_nothing_to_pool_is_a_remark(example):
    fit = t2cd.fit(example.sel(well="A08"), pool="partial")
    assert fit.groups().n_wells.tolist() == [0]
    assert "No well could be pooled" in fit.remarks[-1]


def test_files_are_experiments_and_unequal_intervals_are_remarked(example, tmp_path):
    table = long_table(example.isel(well=[0, 3]))
    table.to_csv(tmp_path / "one.csv", index=False)
    table[::2].to_csv(tmp_path / "two.csv", index=False)
    fit = t2cd.fit([tmp_path / "one.csv", tmp_path / "two.csv"], pool="partial", jobs=1)
    assert fit.idata.posterior["batch"].experiment.values.tolist() == ["one", "two"]
    assert any("sampling interval" in remark for remark in fit.remarks)


def test_an_unknown_column_lists_the_known_ones(example):
    with pytest.raises(t2cd.InputError, match="no column 'virus'.*infected, medium"):
        t2cd.fit(example, group_by="virus")


def test_a_pool_that_fails_says_so_once_and_the_wells_keep_their_own(unpooled, monkeypatch):
    def failing(*arguments, usual=second_stage.sample_plate):
        plate = usual(*arguments)
        return replace(plate, diagnostics=replace(plate.diagnostics, r_hat=1.3))

    monkeypatch.setattr(second_stage, "sample_plate", failing)
    fit = unpooled.pool(group_by="infected", jobs=1)
    assert sum("did not converge" in remark for remark in fit.remarks) == 1
    columns = ["status", "flags", "tau", "d", "d_lo", "r_hat"]
    pd.testing.assert_frame_equal(fit.summary()[columns], unpooled.summary()[columns])
    assert fit.contrasts().note.str.contains("did not converge").all()
    assert fit.contrasts().difference.isna().all()
    assert "are not stated" in " ".join(findings(fit.idata, well_table(fit.idata)))


def test_the_plates_model_under_pm_sample_agrees_with_the_fit(pooled, unpooled):
    model = pooled.build_model()
    assert model.named_vars_to_dims["group_d"] == ("group",)
    assert {x.name for x in model.free_RVs} <= set(pooled.idata["posterior"].variables)
    options = {"model": model, "random_seed": 0, "progressbar": False}
    idata = pm.sample(800, chains=2, cores=1, quiet=True, **options)
    for name in ("group_d", "group_tau", "spread", "tau_spread"):
        ours, theirs = (x["posterior"][name].values for x in (pooled.idata, idata))
        low, middle, high = np.quantile(ours, [0.16, 0.5, 0.84], axis=(0, 1))
        found = np.quantile(theirs, [0.16, 0.5, 0.84], axis=(0, 1))
        assert (np.abs(found - [low, middle, high]) < 0.25 * (high - low)).all()
    new = pm.sample_posterior_predictive(pooled.idata, **options)["posterior_predictive"]["wells"]
    low, high = np.quantile(new, [0.01, 0.99], axis=(0, 1))
    assert (
        (low < idata["observed_data"]["wells"]) & (idata["observed_data"]["wells"] < high)
    ).all()
    with pytest.raises(t2cd.InputError, match="no pooled wells"):
        unpooled.build_model()
