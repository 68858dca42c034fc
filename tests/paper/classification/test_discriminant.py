import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis

from t2cd_bayes import InputError
from t2cd_bayes.paper.classification.discriminant import fit_discriminant
from t2cd_bayes.paper.classification.evaluation import accuracy, held_out_predictions
from t2cd_bayes.paper.classification.features import (
    ESTIMATED,
    ORIGINAL,
    Extraction,
    Features,
    original_features,
)


def three_classes(size=30):
    rng = np.random.default_rng(0)
    x = [rng.normal(size=(size, 3)) @ rng.normal(size=(3, 3)) + shift for shift in range(3)]
    return np.concatenate(x), np.repeat(["a", "b", "c"], size)


@pytest.mark.parametrize(
    ("rho", "reference"), [(1, LinearDiscriminantAnalysis), (0, QuadraticDiscriminantAnalysis)]
)
def test_the_ends_are_scikit_learns(rho, reference):
    # With many wells it does not matter whether a covariance divides by n or by n - 1.
    x, labels = three_classes(3000)
    ours = fit_discriminant(x[:, None], labels, rho).probabilities(x[:, None])
    np.testing.assert_allclose(ours, reference().fit(x, labels).predict_proba(x), atol=2e-3)


@given(st.floats(0.01, 1), st.integers(-6, 6))
def test_the_blend_is_the_papers_formula_in_any_units(rho, power):
    x, labels = (part[10:] for part in three_classes())
    groups = [x[labels == name] for name in "abc"]
    pooled = sum((len(g) - 1) * np.cov(g.T) for g in groups) / (len(x) - 3)
    normals = [
        multivariate_normal(g.mean(0), (1 - rho) * np.cov(g.T) + rho * pooled) for g in groups
    ]
    density = np.column_stack([normal.pdf(x) for normal in normals])
    scaled = x[:, None] * [10.0**power, 1, 1]
    ours = fit_discriminant(scaled, labels, rho).probabilities(scaled)
    np.testing.assert_allclose(ours, density / density.sum(1, keepdims=True), atol=1e-5)


def test_a_wells_probability_is_the_mean_over_its_draws():
    x, labels = three_classes()
    fitted = fit_discriminant(x[:, None], labels, 0.5)
    expected = fitted.probabilities(x[::9, None]).mean(axis=0)
    np.testing.assert_allclose(fitted.probabilities(x[None, ::9])[0], expected)


def test_constant_features_and_tiny_classes():
    x, labels = three_classes()
    padded = np.column_stack([x, np.full(90, 0.1), labels == "a"])[:, None]
    assert ((fit_discriminant(padded, labels, 0).predict(padded) == "a") == (labels == "a")).all()
    with pytest.raises(InputError, match="30 of a, 1 of b"):
        fit_discriminant(padded[:31], labels[:31], 0)


def test_the_original_features_by_hand():
    value = np.array([0, 0, 0, 0, 5, 10, 20, 10, 5, 0, 0, 0.0])
    assert original_features(np.arange(12.0), value, Extraction(3.2)) == pytest.approx([3, 10, 3])
    early = Extraction(2, window=(0, 5))
    assert original_features(np.arange(12.0), value, early) == pytest.approx([1, 3, 3])


def test_the_held_out_fold_has_no_say_in_the_choice_of_feature():
    labels, folds = np.tile(["no", "yes"], 40), np.repeat(["1", "2"], 40)
    values = np.random.default_rng(0).normal(size=(80, 1, 5))
    values[(labels == "yes") & (folds == "1"), 0, ORIGINAL.index("maximum")] += 20
    values[(labels == "yes") & (folds == "2"), 0, ORIGINAL.index("final")] += 20
    features = Features((*ORIGINAL, *ESTIMATED), values, np.full(80, ""))
    table = held_out_predictions({"step": features}, np.arange(80), labels, folds, {"LDA": 1})
    used = table.groupby("held_out")["used"].first()
    assert used.to_dict() == {"1": "final;tau;d", "2": "maximum;tau;d"}
    assert accuracy(table)["mean"].item() == 0.5
