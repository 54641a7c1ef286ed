"""The characteristic scales of a map: maxima of its spectrum, and bumps on a power law.

A power law is a straight line in x = ln(lag) and y = ln σ². So the height of the spectrum above
a chord between two other lags says how far it is from one, and the covariance says how far
chance would take it. A maximum needs no more. A bend that does not reach a maximum may be the
beam's or a break's, and `BumpModel` decides.

A beam bends a spectrum much as the top of a bump does, and with noise beneath it mimics the
bump's foot too. So does a break. A bump counts only as far as it improves on the continuum

    C(l) = A l^α [1 + (b/l)ⁿ]^(-Δ/n) + N l^-E,

a power law in E dimensions that is steeper by Δ below a knee at b, on top of white noise. A
Gaussian beam gives Δ = 4 - α and n = 2, and a break a larger n.

Structures of one size, with P(k) ∝ k^2m exp(-k²s²), seen through a Mexican hat whose ratio
tends to 1, add

    H t⁴ [1 + 2q (t² - 1)]^(-1/q),    t = l / l₀,    q = 1 / (2 + E/2 + m),

which has the height H at the lag l₀. Gaussian blobs have m = 0, and a single wave has q → 0.

References
----------
Ossenkopf, Krips & Stutzki 2008, A&A 485, 917, section 4.3.1.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._base.encoding import for_stdout
from .._base.records import SpectrumRecord
from .response import grid_matters, peak_phase, side_lobes
from .slopes import HALF_OCTAVE, distinct_lags, local_power_laws, window


class Contrast(NamedTuple):
    """The peak's Δ-variance over that at the smallest lag and at the largest."""

    small: float
    large: float


@dataclass(frozen=True)
class Peak:
    """A characteristic scale: a maximum of the spectrum, or a bump on a power law.

    Attributes
    ----------
    lag : astropy.units.Quantity
        Its place, between the computed lags. It is up to 20 % below the structure's size.
        For a bump, it is where the excess over the power law is largest. A rising power law
        pushes a weak maximum up to 15 % beyond that.
    delta_variance : astropy.units.Quantity
        The height of the spectrum there.
    width : float
        log₁₀ of the ratio of the two lags at which the spectrum, or a bump's excess, has fallen
        to half.
    width_is_lower_limit : bool
        Whether the spectrum ends on one side, or rises to another peak, before it has fallen
        so far.
    contrast : (small, large)
        The height over the Δ-variance at the smallest lag and at the largest.
    lag_error : astropy.units.Quantity or None
        The 1σ scatter of ``lag`` between maps of the same kind.
    significance : float or None
        How far it stands out, in σ.
    kind : {"maximum", "bump"}
        Whether the spectrum falls on both sides.

    See Also
    --------
    DeltaVarianceSpectrum.peaks, DeltaVarianceSpectrum.peak

    References
    ----------
    Ossenkopf, Krips & Stutzki 2008, A&A 485, 917, section 4.3.1.
    """

    lag: u.Quantity
    delta_variance: u.Quantity
    width: float
    width_is_lower_limit: bool
    contrast: Contrast
    lag_error: u.Quantity | None = None
    significance: float | None = None
    kind: str = "maximum"

    def to_dict(self) -> dict[str, Any]:
        """Return the peak as plain values, ready for JSON.

        Returns
        -------
        dict
            Lags are in its ``lag_unit``, and the height in the square of the map's unit.
        """
        error = self.lag_error
        return {
            "kind": self.kind,
            "lag": float(self.lag.value),
            "lag_error": None if error is None else float(error.to_value(self.lag.unit)),
            "lag_unit": str(self.lag.unit),
            "significance": self.significance,
            "delta_variance": float(self.delta_variance.value),
            "width": self.width,
            "width_is_lower_limit": self.width_is_lower_limit,
            "contrast": list(self.contrast),
        }

    def __repr__(self) -> str:
        return f"<Peak: {self}>"

    def __str__(self) -> str:
        remarks = [] if self.lag_error is None else [f"± {self.lag_error:.2g}"]
        remarks += [] if self.significance is None else [f"{self.significance:.1f}σ"]
        remark = f" ({', '.join(remarks)})" if remarks else ""
        width = f"{'above ' * self.width_is_lower_limit}{self.width:.2f} dex"
        small, large = self.contrast
        return for_stdout(
            f"{'bump' if self.kind == 'bump' else 'peak'} at {self.lag:.4g}{remark}: "
            f"width {width}, contrast {small:.3g} to small lags and {large:.3g} to large"
        )


# What these forms miss of a real filter, beam or break, as an error of each ln σ² on its own.
_MODEL_ERROR = 0.02
# A knee is kept beside the bumps if it lowers χ² by this much: 2 for each of its parameters.
_KNEE_COST = 8.0
# In ln(lag): how far a bump may lie from the bend that pointed to it.
_REACH = np.log(2)


class Bump(NamedTuple):
    """A fitted bump. Lags and heights are natural logarithms."""

    x: float
    x_error: float
    y: float  # of the bump alone
    excess: float  # the spectrum over what it would be without this bump, at x
    width: float  # at half its height
    significance: float


class _Solution(NamedTuple):
    chi2: float
    parameters: np.ndarray
    covariance: np.ndarray


class BumpModel:
    """Fits y = ln σ² at x = ln(lag) with a continuum and bumps."""

    def __init__(self, x: np.ndarray, y: np.ndarray, covariance: np.ndarray, ndim: int) -> None:
        self._x, self._y, self._ndim = x, y, ndim
        total = covariance + _MODEL_ERROR**2 * np.eye(len(x))
        self._whiten = np.linalg.inv(np.linalg.cholesky(total))

    def measure(self, bend: float, others: list[float]) -> Bump:
        """Fit a bump near a bend, beside those at other places, and without it."""
        places = [bend, *others]
        plain, bent = self._fit(places), self._fit_with_knee(places)
        best = plain if plain.chi2 < bent.chi2 + _KNEE_COST else bent
        least = min(plain.chi2, bent.chi2)
        gain = self._fit_with_knee(others).chi2 - least
        # Where even the best model misses, the errors are widened until it does not.
        misfit = max(least / max(len(self._x) - len(best.parameters), 1), 1)
        x, y, shape = best.parameters[2:5]
        with_it = self._model(best.parameters, np.array([x]), len(places))[0]
        t = np.linspace(-3, 3, 1201)
        return Bump(
            x=x,
            x_error=np.sqrt(best.covariance[2, 2] * misfit),
            y=y,
            excess=-np.log(max(-np.expm1(y - with_it), 1e-300)),
            width=np.ptp(t[_log_bump(t, shape) > -np.log(2)]),
            significance=np.sqrt(max(gain, 0) / misfit),
        )

    def _fit_with_knee(self, places: list[float]) -> _Solution:
        knees = np.linspace(self._x[0], self._x[-1], 4)[:-1]
        return min((self._fit(places, knee) for knee in knees), key=lambda fit: fit.chi2)

    def _fit(self, places: list[float], knee: float | None = None) -> _Solution:
        # scipy.optimize is slow to import.
        from scipy.optimize import least_squares

        x, y, blob = self._x, self._y, 1 / (2 + self._ndim / 2)
        slope = np.clip((y[-1] - y[0]) / (x[-1] - x[0]), -self._ndim, 3)
        level = np.min(y - slope * (x - x[0]))
        # Each row has a parameter's start and its two bounds.
        rows = [(level, level - 50, y.max() + 50), (slope, -self._ndim - 1, 4)]
        for place in places:
            height = np.interp(place, x, y) - 0.7
            rows += [(place, place - _REACH, place + _REACH), (height, height - 20, height + 3)]
            rows += [(blob / 2, 0.01, blob)]
        if knee is not None:
            rows += [(knee, x[0] - 1, x[-1] + 1), (2, -3, 7), (2.5, 1.5, 5), (0.1, 0, 1.1)]
        start, low, high = np.transpose(rows)

        def residuals(parameters: np.ndarray) -> np.ndarray:
            return (self._model(parameters, x, len(places)) - y) @ self._whiten.T

        def jacobian(parameters: np.ndarray) -> np.ndarray:
            step = 1e-6
            moved = residuals(parameters + step * np.eye(len(start) + 1, len(start)))
            return (moved[:-1] - moved[-1]).T / step

        fit = least_squares(residuals, start, jacobian, (low, high), ftol=1e-3, max_nfev=60)
        # A parameter that the data leave open still stays within its bounds.
        information = fit.jac.T @ fit.jac + np.diag(12 / (high - low) ** 2)
        return _Solution(2 * fit.cost, fit.x, np.linalg.inv(information))

    def _model(self, parameters: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
        """Return ln σ² for one set of parameters, or for one set a row."""
        level, slope, *rest = parameters.T[..., None]
        y = level + slope * (x - self._x[0])
        if continuum := rest[3 * count :]:
            knee, steepening, sharpness, noise = continuum
            y = y - steepening / sharpness * np.logaddexp(0, sharpness * (knee - x))
            floor = np.log(noise + 1e-300) + self._y[0] - self._ndim * (x - self._x[0])
            y = np.logaddexp(y, floor)
        for first in range(0, 3 * count, 3):
            place, height, shape = rest[first : first + 3]
            y = np.logaddexp(y, height + _log_bump(x - place, shape))
        return y


def _log_bump(log_t: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return 4 * log_t - np.log1p(2 * shape * np.expm1(2 * log_t)) / shape


# How far, in σ, a peak must stand out. For a maximum many pairs of lags are tried, so chance
# reaches further than for a bump, which is judged by one fit.
_MAXIMUM_SIGNIFICANT, _BUMP_SIGNIFICANT = 4.0, 3.0
# How far, as a logarithm, the spectrum must fall on both sides of a maximum, and a bump must
# raise it.
_LEAST_HEIGHT = 0.1
# How many σ each of those falls must be. On a plateau behind a break, the steep side alone would
# make any chance dip significant.
_FALL_SIGNIFICANT = 2.0
# A bend is worth a fit from this many σ, and this height above its chord.
_BEND_SIGNIFICANT, _BEND_HEIGHT = 2.5, 0.03
# In ln(lag). A single wave's peak is about this wide, so closer ones cannot be told apart.
_RESOLUTION = np.log(1.8)
# A bump on a knee has nine parameters.
_LEAST_LAGS = 10


class _Profile(NamedTuple):
    """A spectrum in logarithms, in order of lag."""

    x: np.ndarray
    y: np.ndarray
    smooth: np.ndarray  # y without the steps that the pixel grid puts into it
    covariance: np.ndarray
    gaussian: np.ndarray  # the covariance that a Gaussian field would have
    reliable: np.ndarray

    @classmethod
    def of(cls, spectrum: SpectrumRecord, used: np.ndarray) -> "_Profile":
        lags, reliable = spectrum.pixels[used], spectrum.reliable[used]
        smooth = y = np.log(spectrum.delta_variance[used])
        if len(used) > 2 and grid_matters(spectrum.setting, lags):
            smooth = y - local_power_laws(spectrum.setting, lags, y, reliable, False).log_factor
        covariance = spectrum.log_covariance[np.ix_(used, used)]
        excess = np.sqrt(spectrum.intermittency[used])
        gaussian = covariance / np.outer(excess, excess)
        return cls(np.log(lags), y, smooth, covariance, gaussian, reliable)


def find_peak(spectrum: SpectrumRecord) -> Peak | None:
    """Return the highest maximum that no power law would give by chance."""
    profile = _Profile.of(spectrum, distinct_lags(spectrum))
    maxima = _maxima(spectrum, profile, profile, 0)
    return max(maxima, key=lambda peak: peak.delta_variance, default=None)


def find_peaks(spectrum: SpectrumRecord) -> list[Peak]:
    """Return all maxima and bumps that neither chance, the beam nor the filter explains."""
    profile = _Profile.of(spectrum, distinct_lags(spectrum))
    sky = _without_beam(spectrum, profile)
    peaks = _without_side_lobes(spectrum, _maxima(spectrum, profile, sky, _FALL_SIGNIFICANT))
    peaks += _bumps(spectrum, profile, sky, [_place(spectrum, peak) for peak in peaks])
    return _without_side_lobes(spectrum, sorted(peaks, key=lambda peak: peak.lag))


def _without_beam(spectrum: SpectrumRecord, profile: _Profile) -> _Profile:
    """Undo a known beam, whatever the spectrum.

    Near its peak, the squared filter is k⁴ exp(-k²s²), and the squared beam exp(-k²σ²). Their
    product is the filter of a larger lag L, with s² + σ² for s², times (lag / L)⁴.
    """
    if (beam := spectrum.setting.beam) is None:
        return profile
    blur = beam.mean_sigma * peak_phase(spectrum.setting.wavelet, spectrum.ndim) / math.sqrt(2)
    x = np.log(np.hypot(np.exp(profile.x), blur))
    return profile._replace(x=x, smooth=profile.smooth + 4 * (x - profile.x))


def _above_chord(
    profile: _Profile, covariance: np.ndarray, left: Any, top: Any, right: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the height above the power law between two lags, and that in σ."""
    x, y = profile.x, profile.smooth
    share = (x[top] - x[left]) / (x[right] - x[left])
    terms = (top, 1), (left, share - 1), (right, -share)
    height: Any = sum(factor * y[lag] for lag, factor in terms)
    variance: Any = sum(a * b * covariance[i, j] for i, a in terms for j, b in terms)
    return height, height / np.sqrt(np.maximum(variance, 1e-300))


def _maxima(
    spectrum: SpectrumRecord, profile: _Profile, sky: _Profile, least_fall: float
) -> list[Peak]:
    """Find the maxima of ``profile`` from which ``sky`` falls on both sides, by some σ."""
    y, peaks = profile.y, []
    for top in range(1, len(y) - 1):
        if not (y[top - 1] < y[top] >= y[top + 1] and profile.reliable[top]):
            continue
        # Only the flanks count, as far as the spectrum stays below the maximum.
        higher = np.flatnonzero(y > y[top])
        start = higher[higher < top].max(initial=-1) + 1
        flanks = np.arange(start, higher[higher > top].min(initial=len(y)))
        # A lone structure is as intermittent as can be, and still a scale of this map. So the
        # test is against a Gaussian field.
        variance = sky.gaussian[top, top] + np.diag(sky.gaussian) - 2 * sky.gaussian[top]
        needed = np.maximum(least_fall * np.sqrt(np.abs(variance)), _LEAST_HEIGHT)
        low = flanks[(sky.smooth < sky.smooth[top] - needed)[flanks]]
        sigmas = _above_chord(sky, sky.gaussian, low[low < top, None], top, low[low > top])[1]
        if (significance := sigmas.max(initial=0)) > _MAXIMUM_SIGNIFICANT:
            peaks.append(_describe_maximum(spectrum, profile, top, flanks, significance))
    return peaks


def _describe_maximum(
    spectrum: SpectrumRecord, profile: _Profile, top: int, flanks: np.ndarray, significance: float
) -> Peak:
    x, y = profile.x, profile.y
    curvature, gradient, level = np.polyfit(x[top - 1 : top + 2] - x[top], y[top - 1 : top + 2], 2)
    shift = -gradient / (2 * curvature)
    height = level + gradient * shift / 2
    half = height - np.log(2)
    ends, open_ended = [], False
    for side in (flanks[flanks < top][::-1], flanks[flanks > top]):
        flank_x, flank_y = np.append(x[top] + shift, x[side]), np.append(height, y[side])
        if (fallen := np.flatnonzero(flank_y < half)).size:
            pair = [fallen[0], fallen[0] - 1]
            ends.append(np.interp(half, flank_y[pair], flank_x[pair]))
        else:
            at_end = side[-1] in (0, len(y) - 1)
            ends.append(flank_x[-1 if at_end else flank_y.argmin()])
            open_ended = True

    # The maximum moves by the error of the slope over the rate at which the slope changes.
    near = window(x, top)
    to_curvature, to_gradient, _ = np.linalg.pinv(np.vander(x[near] - x[top] - shift, 3))
    slope_error = np.sqrt(to_gradient @ profile.covariance[np.ix_(near, near)] @ to_gradient)
    # However flat its top, it stays between its flanks.
    rate = max(-2 * to_curvature @ profile.smooth[near], 2 * slope_error / (ends[1] - ends[0]))
    if grid_matters(spectrum.setting, np.exp(x[near])):
        # Its steps can put the three highest lags off the centre of the whole top.
        slope_error = np.hypot(slope_error, to_gradient @ profile.smooth[near])
    lag = spectrum.as_lag(np.exp(x[top] + shift))
    return Peak(
        lag=lag,
        delta_variance=np.exp(height) * spectrum.unit**2,
        width=float((ends[1] - ends[0]) / np.log(10)),
        width_is_lower_limit=open_ended,
        contrast=_contrast(profile, height),
        lag_error=lag * slope_error / rate,
        significance=float(significance),
    )


def _bumps(
    spectrum: SpectrumRecord, profile: _Profile, sky: _Profile, maxima: list[float]
) -> list[Peak]:
    # Four lags an octave hold all that the filter resolves.
    reliable = np.flatnonzero(profile.reliable)
    steps = np.round(2 * profile.x[reliable] / HALF_OCTAVE)
    used = reliable[np.unique(steps, return_index=True)[1]]
    if len(used) < _LEAST_LAGS or not (bends := _bends(profile, sky, used, maxima)):
        return []
    covariance = profile.covariance[np.ix_(used, used)]
    model = BumpModel(profile.x[used], profile.smooth[used], covariance, spectrum.ndim)

    def standing(bump: Bump) -> float:
        inside = profile.x[used[0]] < bump.x < profile.x[used[-1]]
        apart = all(abs(bump.x - place) > _RESOLUTION for place in maxima)
        return bump.significance * (inside and apart and bump.excess > _LEAST_HEIGHT)

    while bends:
        bumps = [model.measure(x, [*maxima, *(b for b in bends if b != x)]) for x in bends]
        weakest = min(bumps, key=standing)
        if standing(weakest) > _BUMP_SIGNIFICANT:
            return [_describe_bump(spectrum, profile, bump) for bump in bumps]
        del bends[bumps.index(weakest)]
    return []


def _bends(profile: _Profile, sky: _Profile, used: np.ndarray, maxima: list[float]) -> list[float]:
    """Return where the spectrum stands highest above the chord over two octaves."""
    x, inner = profile.x[used], np.arange(1, len(used) - 1)
    left, right = (
        np.abs(x[inner, None] + reach - x).argmin(axis=1) for reach in (-np.log(2), np.log(2))
    )
    left, right = np.minimum(left, inner - 1), np.maximum(right, inner + 1)
    height, sigmas = _above_chord(sky, sky.covariance, used[left], used[inner], used[right])
    height = np.where(sigmas > _BEND_SIGNIFICANT, height, 0)
    around = np.pad(height, 1)
    tops = np.flatnonzero((height > _BEND_HEIGHT) & (around[:-2] < height) & (height >= around[2:]))
    bends: list[float] = []
    for place in x[inner[tops[np.argsort(-height[tops])]]]:
        if all(abs(place - other) > _RESOLUTION for other in maxima + bends):
            bends.append(place)
    return bends


def _describe_bump(spectrum: SpectrumRecord, profile: _Profile, bump: Bump) -> Peak:
    height = np.interp(bump.x, profile.x, profile.y)
    lag = spectrum.as_lag(np.exp(bump.x))
    return Peak(
        lag=lag,
        delta_variance=np.exp(height) * spectrum.unit**2,
        width=float(bump.width / np.log(10)),
        width_is_lower_limit=False,
        contrast=_contrast(profile, height),
        lag_error=lag * bump.x_error,
        significance=float(bump.significance),
        kind="bump",
    )


def _contrast(profile: _Profile, height: float) -> Contrast:
    return Contrast(*np.exp(height - profile.y[[0, -1]]).tolist())


def _place(spectrum: SpectrumRecord, peak: Peak) -> float:
    return math.log(peak.lag / spectrum.as_lag(1))


def _without_side_lobes(spectrum: SpectrumRecord, peaks: list[Peak]) -> list[Peak]:
    """Drop the peaks that are mostly the echo of one at a smaller lag."""

    def echo(source: Peak, peak: Peak) -> u.Quantity:
        # The lobe's own top may lie a little before the peak that it makes.
        ratio = max(float(peak.lag / source.lag) / 1.2, math.exp(_RESOLUTION))
        return source.delta_variance * side_lobes(spectrum.setting.wavelet, spectrum.ndim, ratio)

    return [
        peak
        for i, peak in enumerate(peaks)
        if all(peak.delta_variance > 2 * echo(source, peak) for source in peaks[:i])
    ]
