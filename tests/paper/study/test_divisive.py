import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from t2cd_bayes.paper.study.divisive import best_split, change_points, divisive_tau


@given(st.integers(0, 1000), st.integers(8, 22), st.integers(2, 4))
def test_the_split_is_the_best_of_all_pairs_of_segments(seed, size, shortest):
    x = np.random.default_rng(seed).normal(size=(size, 1))
    scores = []
    for split in range(shortest, size):
        for end in range(split + shortest, size + 1):
            a, b = x[:split], x[split:end]
            energy = 2 * cdist(a, b).mean() - pdist(a).mean() - pdist(b).mean()
            scores.append((energy * len(a) * len(b) / end, split))
    assert best_split(x[:, 0], shortest) == pytest.approx(max(scores))


def test_changes_come_in_order_of_significance_and_the_range_selects():
    x = np.repeat([0.0, 1.0, 20.0, 24.0], 40) + np.random.default_rng(0).normal(0, 0.05, 160)
    assert change_points(x) == [80, 120, 40]
    assert change_points(x[:70]) == [40]
    time = np.arange(160.0)
    assert [divisive_tau(time, x, span) for span in [(0, 160), (30, 70), (90, 115)]] == [
        80,
        40,
        115,
    ]
