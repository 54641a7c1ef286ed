"""Whether a model describes a spectrum, and what stands in its way although no misfit shows it.

The residuals r of ln σ² have the covariance C. Neighbouring lags are so alike that C is nearly
singular, and r C⁻¹ r would hang on the finest detail of both C and the model. So the misfit is
χ² = r M⁻¹ r, where M is C with a little added to its diagonal, minimised over the model's
parameters. That is a weighted sum of squared normal variables, and its distribution is taken as
the scaled χ² distribution with the same first three cumulants.

References
----------
Imhof 1961, Biometrika 48, 419, on quadratic forms and Pearson's approximation to them.

"""

import numpy as np

from ..._base.lags import USUAL_STEP
from ..._base.records import SpectrumRecord
from ...findings import Finding, Option, Severity
from ..concentration import seat_in

# A true model is called inadequate at most this often.
LEAST_P_VALUE = 0.01
# No model of a real map is expected to hold ln σ² better than this at a lag.
_TOLERANCE = 0.01
# The share of each lag's variance that is treated as its own in M.
_OWN_VARIANCE = 0.02


def whitening(lags: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the matrix L⁻¹, with M = L Lᵀ, that turns residuals into terms of χ²."""
    own = (_TOLERANCE**2 + _OWN_VARIANCE * np.diag(covariance)) * crowding(lags)
    return np.linalg.inv(np.linalg.cholesky(covariance + np.diag(own)))


def p_value(
    lags: np.ndarray, covariance: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray
) -> float:
    """Return the chance of so large a misfit, if the model with this Jacobian is true."""
    # scipy.special takes longer to import than most spectra take to compute.
    from scipy.special import chdtrc

    whiten = whitening(lags, covariance)
    # Keep only the directions in which no change of the parameters can move the model.
    left = np.linalg.qr(whiten @ jacobian, mode="complete")[0][:, jacobian.shape[1] :].T @ whiten
    if not left.size:
        return 1.0
    misfit = np.sum((left @ residuals) ** 2)
    expected = covariance + np.diag(_TOLERANCE**2 * crowding(lags))
    weights = np.linalg.eigvalsh(left @ expected @ left.T)
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    freedom = second**3 / third**2
    return float(chdtrc(freedom, max(freedom + (misfit - first) * second / third, 0)))


def crowding(lags: np.ndarray) -> np.ndarray:
    """Return how many lags share the place of one default lag; denser lags tell no more."""
    distance = np.abs(np.log(lags[:, None] / lags)) / np.log(USUAL_STEP)
    return np.maximum(1 - distance, 0).sum(axis=1)


# Compact sources give the filtered map a high kurtosis that falls fast with the lag, as lag^-2
# once they are unresolved. That of a log-normal cloud can be as high, but over a factor of 4 in
# lag it falls by only about 2.
_SOURCE_INTERMITTENCY = 15
_SOURCE_FALL = 3
# In σ: the threshold to try where sources are left at the usual one.
_LOWER_THRESHOLD = 3
# From ζ = 4 on, the gradients of a map are ruled by its largest scales.
_STEEP_SLOPE = 2
# Below this the weights are even, but for round-off.
_EVEN = 1e-6


def held_by_sources(spectrum: SpectrumRecord) -> np.ndarray:
    """Tell the lags up to the largest at which a few compact features hold the power."""
    excess, x = spectrum.intermittency, np.log(spectrum.pixels)
    order = [lag for lag in np.argsort(x) if np.isfinite(excess[lag])]
    further = np.interp(x + np.log(4), x[order], excess[order], right=1)
    compact = (excess > _SOURCE_INTERMITTENCY) & (excess > _SOURCE_FALL * further)
    return x <= x[compact].max(initial=-np.inf)


def culprit(spectrum: SpectrumRecord) -> str:
    """Return the kind of feature that is to blame for a high kurtosis; points, unless known."""
    seat = seat_in(spectrum)
    return seat.facts["kind"] if seat else "points"


def general_findings(
    spectrum: SpectrumRecord, used: np.ndarray, slope: float | None
) -> tuple[Finding, ...]:
    """Return what stands in the way of any model's slope, although no misfit shows it."""
    seat, findings = seat_in(spectrum), []
    if seat and culprit(spectrum) != "points":
        findings.append(seat)
    elif (held := held_by_sources(spectrum) & used).any():
        advice = "Mask the sources or fit larger lags, unless they are what you study."
        remedy = Option("mask_sources", True)
        if spectrum.ndim != 2:
            advice = "The logarithm of the field gives the rest more weight."
            remedy = Option("transform", "log")
        elif spectrum.treatment.sources:
            advice = (
                "They are left after masking: check that the slope holds with a lower threshold."
            )
            remedy = Option("mask_sources", _LOWER_THRESHOLD)
        elif seat and seat.facts["positive"]:
            advice += " If they are the peaks of a skewed cloud, its logarithm tames them."
        findings.append(
            Finding(
                "compact_sources",
                Severity.DOUBT,
                "A few compact sources hold the power at lags up to {lag:.3g} (the kurtosis "
                "reaches {kurtosis:.0f}; a Gaussian field has 3), where the errors swell and "
                "almost any model passes.",
                advice,
                remedy=remedy,
                lag=spectrum.lags[held].max(),
                kurtosis=3 * np.nanmax(spectrum.intermittency),
            )
        )
    if spectrum.mask_follows_values:
        findings.append(
            Finding(
                "mask_follows_values",
                Severity.DOUBT,
                "The mask follows the map's own values, as a threshold does, which takes away "
                "large-scale contrast and flattens the slope.",
                "Filter the whole map, and average within the selection instead.",
                remedy=Option("within"),
            )
        )
    if slope is not None and slope > _STEEP_SLOPE and spectrum.unevenness[used].max() > _EVEN:
        findings.append(
            Finding(
                "steep_slope",
                Severity.DOUBT,
                "The slope is so steep that gradients leak in at edges, holes and rough weights, "
                "and bias it.",
                "Check it on a part without holes and with even weights.",
                slope=slope,
            )
        )
    return tuple(findings)
