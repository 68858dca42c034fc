"""Each well's likelihood, summed over normal distributions for its d and its tau.

The one for d is cut to the range of d, so a well that says nothing of d has no pull on its mean.

profiles
    Over (well, cell of d, span of tau): the likelihood of d, given tau in that span.
points
    Over (well, point, column): an hour of tau, its likelihood, and its span. Padded with zeros.
widths
    Over (well, column): the sd of the narrowest profile, and the spacing of the points.
later
    Over (well, column): the hour at which it is censored, and its likelihood for each hour of tau
    after that. There it says nothing of d.
cells
    The centre of the first cell of d, and the cells' width.
"""

import math

import numpy as np

from t2cd_bayes.model.kernels.compiling import kernel

# The narrowest normal, in cells or points, whose sum over them is still smooth in its mean.
SMOOTHING = 0.7
_REACH, _EDGE = 6.5, 3.5
# A mean outside the range of d counts as at its end, at a normal cost with this sd. Were that the
# spread, which can be tiny, the end of the range would be a wall that the sampler runs into.
_OUTSIDE_SD = 0.1


@kernel(inner=True)
def _log_below(z: float) -> tuple[float, float]:
    """The log of the normal distribution function, and its derivative."""
    if z > -30:
        below = 0.5 * math.erfc(-z / math.sqrt(2))
        return math.log(below), math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) / below
    return -0.5 * z * z - math.log(-z * math.sqrt(2 * math.pi)), -z - 1 / z


@kernel(fastmath={"contract", "reassoc"}, nogil=True)
def plate_sums(
    d: np.ndarray,
    d_sd: np.ndarray,
    tau: np.ndarray,
    tau_sd: np.ndarray,
    profiles: np.ndarray,
    points: np.ndarray,
    widths: np.ndarray,
    later: np.ndarray,
    cells: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The wells' log likelihoods, and their derivatives in the first four arguments."""
    wells, size, spans = profiles.shape
    value, slopes, moments = np.empty(wells), np.empty((4, wells)), np.empty((3, spans))
    for w in range(wells):
        wide = math.sqrt(tau_sd[w] * tau_sd[w] + (SMOOTHING * widths[w, 1]) ** 2)
        nearest = np.inf
        for p in range(points.shape[1]):
            if points[w, p, 1] > 0:
                nearest = min(nearest, abs(points[w, p, 0] - tau[w]) / wide)
        for b in range(spans):
            moments[0, b] = moments[1, b] = moments[2, b] = 0.0
        for p in range(points.shape[1]):
            if points[w, p, 1] > 0:
                z, b = (points[w, p, 0] - tau[w]) / wide, int(points[w, p, 2])
                weight = points[w, p, 1] * math.exp(0.5 * (nearest * nearest - z * z))
                moments[0, b] += weight
                moments[1, b] += weight * z
                moments[2, b] += weight * z * z

        sd = math.sqrt(d_sd[w] * d_sd[w] + (SMOOTHING * cells[1]) ** 2)
        inside = min(max(d[w], cells[0]), cells[0] + cells[1] * (size - 1))
        if not math.isfinite(inside + sd):
            value[w] = slopes[0, w] = slopes[1, w] = slopes[2, w] = slopes[3, w] = np.nan
            continue
        middle = (inside - cells[0]) / cells[1]
        # A sum over a smooth bump needs no more than one cell in each sd.
        stride = max(1, int(0.8 * min(sd, widths[w, 0]) / cells[1]))
        for edge in (0, size - 1):
            # An edge cuts a bump off sharply.
            if abs(edge - middle) * cells[1] < _EDGE * sd:
                for b in range(spans):
                    stride = 1 if profiles[w, edge, b] > 1e-3 else stride
        reach = min(_REACH * sd / cells[1], size)
        total = by_d = by_d_sd = by_tau = by_tau_sd = 0.0
        start, step = max(0, int(middle - reach)) // stride * stride, stride * cells[1] / sd
        z = (cells[0] + cells[1] * start - inside) / sd
        # Along even steps the normal density follows from two products, with no exponential.
        weight = math.exp(-0.5 * z * z)
        ratio, bend = math.exp(min(-step * (z + step / 2), 700.0)), math.exp(-step * step)
        for cell in range(start, min(size, int(middle + reach) + 2), stride):
            plain = first = second = 0.0
            for b in range(spans):
                plain += moments[0, b] * profiles[w, cell, b]
                first += moments[1, b] * profiles[w, cell, b]
                second += moments[2, b] * profiles[w, cell, b]
            plain *= weight
            total, by_d, by_d_sd = total + plain, by_d + plain * z, by_d_sd + plain * z * z
            by_tau, by_tau_sd = by_tau + weight * first, by_tau_sd + weight * second
            z, weight, ratio = z + step, weight * ratio, ratio * bend
        low, high = -(middle + 0.5) * cells[1] / sd, (size - 0.5 - middle) * cells[1] / sd
        in_range = math.sqrt(math.pi / 2) * (math.erf(high / 2**0.5) - math.erf(low / 2**0.5))
        at_low, at_high = math.exp(-0.5 * low * low), math.exp(-0.5 * high * high)
        outside = (d[w] - inside) / _OUTSIDE_SD
        value[w] = math.log(total * stride * cells[1] / (in_range * sd * wide))
        value[w] -= 0.5 * (math.log(2 * math.pi) + outside * outside + nearest * nearest)
        by_mean = (by_d / total - (at_low - at_high) / in_range) / sd
        by_log_sd = by_d_sd / total - 1 - (low * at_low - high * at_high) / in_range
        slopes[0, w] = -outside / _OUTSIDE_SD if outside else by_mean
        slopes[1, w] = by_log_sd * d_sd[w] / (sd * sd)
        slopes[2, w] = by_tau / total / wide
        slopes[3, w] = (by_tau_sd / total - 1) * tau_sd[w] / (wide * wide)

        if later[w, 1] > 0:
            z = (tau[w] - later[w, 0]) / wide
            log_after, hazard = _log_below(z)
            censored = math.log(later[w, 1]) + log_after
            top = max(value[w], censored)
            value[w] = top + math.log(math.exp(value[w] - top) + math.exp(censored - top))
            share = math.exp(censored - value[w])
            for row in range(4):
                slopes[row, w] *= 1 - share
            slopes[2, w] += share * hazard / wide
            slopes[3, w] -= share * hazard * z * tau_sd[w] / (wide * wide)
    return value, slopes
