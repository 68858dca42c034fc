"""The likelihood of the response's variances, with every curve integrated out.

In each component, a well is its experiment's mean (flat prior) + its group's effect + that group's
departure in the experiment + its own noise. A cell is one group in one experiment. The components
are independent, and run along every array's last axis, so that the inner loops are vectorised.
"""

import numpy as np

from t2cd_bayes.kernels.compiling import kernel


@kernel(inner=True)
def _invert(matrices: np.ndarray, k: int) -> float:
    """The positive definite ``matrices[:, :, k]``, in place. Returns its log determinant."""
    size, log_determinant = len(matrices), 0.0
    for p in range(size):
        pivot = matrices[p, p, k]
        log_determinant, matrices[p, p, k] = log_determinant + np.log(pivot), 1.0
        for j in range(size):
            matrices[p, j, k] /= pivot
        for i in range(size):
            if i != p:
                factor, matrices[i, p, k] = matrices[i, p, k], 0.0
                for j in range(size):
                    matrices[i, j, k] -= factor * matrices[p, j, k]
    return log_determinant


@kernel()
def response_sums(
    well: np.ndarray,
    noise: np.ndarray,
    effect: np.ndarray,
    departure: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    cell: np.ndarray,
    cells: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The weighted sum of the components' log likelihoods, and its gradient in the variances.

    ``y[w, k]`` has noise of variance ``well[w] * noise[k]``, and ``effect`` and ``departure`` are
    variances over (group, component). Well w lies in ``cell[w]``. Each row of ``cells`` is a group
    and an experiment, sorted by group. Constants are left out.
    """
    (groups, size), wells, count, experiments = effect.shape, len(y), len(cells), 0
    for c in range(count):
        experiments = max(experiments, cells[c, 1] + 1)
    by_well, by_noise, precision = np.zeros(wells), np.zeros(size), np.zeros(count)
    of_cell, of_group = np.zeros((5, count, size)), np.zeros((8, groups, size))
    of_experiment, inverse = (
        np.zeros((3, experiments, size)),
        np.zeros((experiments, experiments, size)),
    )
    mean, q, reach, curve, doubt = of_cell[0], of_cell[1], of_cell[2], of_cell[3], of_cell[4]
    sum_q, sum_qm, h, both = of_group[0], of_group[1], of_group[2], of_group[3]
    sum_qr, widening, by_effect, by_departure = of_group[4], of_group[5], of_group[6], of_group[7]
    pull, centre, loss, log_wells = of_experiment[0], of_experiment[1], of_experiment[2, 0], 0.0

    for w in range(wells):
        c, weight = cell[w], 1 / well[w]
        precision[c], log_wells = precision[c] + weight, log_wells + np.log(well[w])
        for k in range(size):
            mean[c, k] += weight * y[w, k]
    # q is the precision of a cell's mean about its experiment's mean plus its group's effect.
    for c in range(count):
        g, scatter = cells[c, 0], 1 / precision[c]
        for k in range(size):
            mean[c, k] *= scatter
            q[c, k] = 1 / (scatter * noise[k] + departure[g, k])
            widening[g, k] += (1 + widening[g, k]) * departure[g, k] / (scatter * noise[k])
            sum_q[g, k] += q[c, k]
            sum_qm[g, k] += q[c, k] * mean[c, k]
    for g in range(groups):
        for k in range(size):
            h[g, k] = effect[g, k] / (1 + effect[g, k] * sum_q[g, k])
            loss[k] += np.log((1 + widening[g, k]) * (1 + effect[g, k] * sum_q[g, k]))

    # The experiments' means, with the groups integrated out.
    for c in range(count):
        g, e = cells[c, 0], cells[c, 1]
        for k in range(size):
            pull[e, k] += q[c, k] * (mean[c, k] - h[g, k] * sum_qm[g, k])
            inverse[e, e, k] += q[c, k]
        for other in range(max(c - experiments + 1, 0), min(c + experiments, count)):
            if cells[other, 0] == g:
                row = inverse[e, cells[other, 1]]
                for k in range(size):
                    row[k] -= h[g, k] * q[c, k] * q[other, k]
    for k in range(size):
        loss[k] += _invert(inverse, k) + log_wells + wells * np.log(noise[k])
        for e in range(experiments):
            for f in range(experiments):
                centre[e, k] += inverse[e, f, k] * pull[f, k]
    for c in range(count):
        g, e = cells[c, 0], cells[c, 1]
        for other in range(max(c - experiments + 1, 0), min(c + experiments, count)):
            if cells[other, 0] == g:
                row = inverse[e, cells[other, 1]]
                for k in range(size):
                    reach[c, k] += row[k] * q[other, k]
        for k in range(size):
            both[g, k] += q[c, k] * reach[c, k]
            sum_qr[g, k] += q[c, k] * (mean[c, k] - centre[e, k])

    # A variance's slope is half of a squared score less that score's variance.
    for g in range(groups):
        for k in range(size):
            kept = 1 / (1 + effect[g, k] * sum_q[g, k])
            slope = kept * (kept * (sum_qr[g, k] ** 2 + both[g, k]) - sum_q[g, k])
            by_effect[g, k] = weights[k] / 2 * slope
    for c in range(count):
        g, e, share = cells[c, 0], cells[c, 1], 1 / precision[c]
        for k in range(size):
            left, scatter = mean[c, k] - centre[e, k], share * noise[k]
            score = q[c, k] * (left - h[g, k] * sum_qr[g, k])
            shared = inverse[e, e, k] + h[g, k] * (1 - 2 * reach[c, k] + h[g, k] * both[g, k])
            variance = q[c, k] * (1 - q[c, k] * shared)
            loss[k] += score * left
            by_departure[g, k] += weights[k] / 2 * (score**2 - variance)
            curve[c, k], doubt[c, k] = (
                mean[c, k] - scatter * score,
                scatter * (1 - scatter * variance),
            )
    for w in range(wells):
        c, slopes = cell[w], 0.0
        for k in range(size):
            scale = 1 / (well[w] * noise[k])
            loss[k] += (y[w, k] - mean[c, k]) ** 2 * scale
            slope = weights[k] / 2 * (((y[w, k] - curve[c, k]) ** 2 + doubt[c, k]) * scale - 1)
            slopes, by_noise[k] = slopes + slope, by_noise[k] + slope
        by_well[w] = slopes / well[w]
    total = 0.0
    for k in range(size):
        total, by_noise[k] = total - weights[k] / 2 * loss[k], by_noise[k] / noise[k]
    return total, by_well, by_noise, by_effect, by_departure
