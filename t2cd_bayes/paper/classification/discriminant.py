"""Gaussian discriminants: QDA, LDA, and the blend between them.

Class c has the covariance ``(1 - rho) S_c + rho S``, S being the pooled one, and all classes are
equally likely beforehand. scikit-learn has the two ends but not this blend.

Features have the shape (well, draw, feature). A point estimate is a single draw.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from scipy.stats import chi2

from t2cd_bayes.errors import InputError

# A feature can be constant within a class, as when every tau is at the end of its range.
RIDGE = 1e-8
# A well is unlike a class if fewer than this share of the class would lie further out.
UNUSUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Discriminant:
    classes: tuple[str, ...]
    means: np.ndarray
    covariances: np.ndarray

    def _distances(self, features: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances, over (well, draw, class)."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariances))
        apart = features[:, :, None, :] - self.means
        return (np.einsum("cij,wdcj->wdci", whiten, apart) ** 2).sum(axis=-1)

    def probabilities(self, features: np.ndarray) -> np.ndarray:
        """Each well's probability of each class, averaged over its draws."""
        scores = self._distances(features) + np.linalg.slogdet(self.covariances).logabsdet
        return softmax(-0.5 * scores, axis=-1).mean(axis=1)

    def predict(self, features: np.ndarray) -> np.ndarray:
        return np.array(self.classes)[self.probabilities(features).argmax(axis=1)]

    def unusual(self, features: np.ndarray) -> np.ndarray:
        """Which wells are far from every class, so that their probabilities mean little."""
        nearest = np.median(self._distances(features).min(axis=-1), axis=1)
        return nearest > chi2.isf(UNUSUAL, features.shape[-1])


def fit_discriminant(features: np.ndarray, labels: np.ndarray, rho: float) -> Discriminant:
    """A class's covariance is over all its wells' draws, so it includes their uncertainty."""
    classes, counts = np.unique(labels, return_counts=True)
    if classes.size < 2 or counts.min() < 2:
        found = ", ".join(f"{n} of {c}" for c, n in zip(classes, counts, strict=True)) or "none"
        raise InputError(f"Training needs two classes or more, of two wells each; it has {found}.")
    flat = [features[labels == name].reshape(-1, features.shape[-1]) for name in classes]
    scatter = np.array([np.atleast_2d(np.cov(x.T, ddof=0)) for x in flat]) * counts[:, None, None]
    by_class = scatter / (counts - 1)[:, None, None]
    pooled = scatter.sum(axis=0) / (counts - 1).sum()
    variance = features.var(axis=(0, 1))
    varies = np.ptp(features, axis=(0, 1)) > 0
    ridge = np.diag(np.where(varies, RIDGE * variance, 1.0))
    means = np.array([x.mean(axis=0) for x in flat])
    return Discriminant(tuple(classes.tolist()), means, (1 - rho) * by_class + rho * pooled + ridge)
