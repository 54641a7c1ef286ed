"""The power that edges, holes and uneven weights add to a spectrum.

There core and annulus sit off each other's centre, so that the filter also sees gradients. Let c
and a be the transforms of core and annulus, h = c - a, and Q(q) the power spectrum of the weights
over their mean. The unevenness that a spectrum stores is the weights' own Δ-variance,

    u = ∫ Q h² dⁿq / N,    N = 1 + ∫ Q c a dⁿq,

so its run over the lags tells Q. Expanding Σ W F² to second order in the weights' ripples, a wave
k of the sky then gives h(k)² + ∫ Q K dⁿq / N, with s = k + q and

    K = M² + 2 h(k) [c(s) a(q) - a(s) c(q) - M (c(q) + a(q))] + h(k)² [c(q)² + a(q)²],
    M = h(s) + c(k) a(q) - a(k) c(q).

For long waves K grows as k², where h² grows as k⁴. Short waves beat with the weights into the
filter's band. Waves in the band lose a little.

References
----------
Ossenkopf, Krips & Stutzki 2008, A&A 485, 917, who call this cross-talk.
"""

from functools import lru_cache

import numpy as np

from .._base.kernels import core_transfer, transfer
from .._base.records import SpectrumRecord
from ..wavelets import Wavelet
from .covariance import LARGEST_WAVENUMBER, log_covariance
from .response import beam_transfer, peak_phase, squared_transfer

# ``python -m validation leak`` remakes these two from plane waves. Edges and holes are no small
# ripples, and the gain is what the higher orders do on average.
GAIN = {"mexican": 0.85, "french": 1.1}
# The RMS of ln(exact leak / this account).
LEAK_ERROR = 0.22

# K is tabulated at these ln(wavenumber × lag), for sky and weights alike.
_STEP = 0.15
_LOG_PHASE = np.arange(-4.5, 9, _STEP)
_DIRECTIONS = 12
# Below this unevenness the weights are even, but for round-off.
_EVEN = 1e-10
_NEWTON_STEPS = 8
# The trend of the unevenness is taken to hold for this factor past the first and the last lag.
_TREND_REACH = 3
# More rounds of unfolding the sky would sharpen the scatter of the largest lags.
_ROUNDS = 4
# The last lags scatter so much that a steeper slope there is no guide to the longer waves.
_STEEPEST_BEYOND = 2.5
# A map cannot tell how far the sky's spectrum goes on. It is taken to end at waves of this many
# sides of the map, and what those longer than one side leak counts as an error. The few
# longest waves of a periodic map weigh as much as a smooth spectrum up to two sides would.
_LONGEST_WAVE = {"truncate": 4, "mirror": 4, "periodic": 2}


def has_leak(spectrum: SpectrumRecord) -> bool:
    """Tell whether the filter met any edge, hole or uneven weight."""
    return bool(np.any(spectrum.unevenness > _EVEN))


def leaked_transfer(spectrum: SpectrumRecord, lags: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return what the weights add to the squared filter, by angular wavenumber and by lag.

    It is a mean over directions, negative where the weights take power away, and 0 for waves
    longer than the sky is taken to have.
    """
    return leak_of_waves(spectrum, lags, k) * (k > _least_wavenumber(spectrum))[:, None]


def leak_of_waves(spectrum: SpectrumRecord, lags: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the same for waves of any length."""
    if not has_leak(spectrum):
        return np.zeros((len(k), len(lags)))
    # Over the square of the phase, the leak of long waves is constant.
    table = _weights_power(spectrum, lags) @ _kernel(spectrum.setting.wavelet, spectrum.ndim)
    table *= GAIN[spectrum.setting.wavelet.name] / np.exp(2 * _LOG_PHASE)
    phases = np.outer(lags, k)
    leak = [
        np.interp(np.log(p), _LOG_PHASE, row, right=0) for p, row in zip(phases, table, strict=True)
    ]
    # Where the expansion fails, as on a few scattered pixels, it must not take all of a wave.
    return np.maximum((leak * phases**2).T, -squared_transfer(spectrum.setting, lags, k).T / 2)


class Leak:
    """The leak at some lags in pixels, as a share of the Δ-variance that even weights give."""

    def __init__(
        self, spectrum: SpectrumRecord, lags: np.ndarray, through_beam: bool = False
    ) -> None:
        self._spectrum, self._lags = spectrum, lags
        least = _least_wavenumber(spectrum)
        ends = np.log(np.geomspace(least, LARGEST_WAVENUMBER[spectrum.ndim], 161))
        self._log_k = (ends[1:] + ends[:-1]) / 2
        k = np.exp(self._log_k)
        self._beyond_map = k < least * _LONGEST_WAVE[spectrum.setting.boundary]
        self._passed, self._leaked = (
            squared_transfer(spectrum.setting, lags, k).T,
            leak_of_waves(spectrum, lags, k),
        )
        self._seen: np.ndarray | float = 1.0
        if through_beam and spectrum.setting.beam is not None:
            self._seen = beam_transfer(spectrum.setting, k)

    def of_power_law(self, slope: float) -> np.ndarray:
        """Return the share for a sky with this slope."""
        power = self._seen * np.exp(-slope * self._log_k)
        return power @ self._leaked / (power @ self._passed)

    def of_signal(self, signal: np.ndarray, reliable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the share for the sky that gives this Δ-variance at rising lags.

        The second result is the 1σ error in ln σ² from the waves that are longer than the map.
        """
        wavelet, ndim = self._spectrum.setting.wavelet, self._spectrum.ndim
        known = reliable if reliable.sum() > 1 else np.ones_like(reliable)
        x, response = np.log(self._lags[known]), (self._passed + self._leaked)[:, known]
        # Each wave stands at the lag that passes it best.
        waves = np.log(peak_phase(wavelet, ndim)) - self._log_k

        def sky(y: np.ndarray) -> np.ndarray:
            first, last = np.clip(_end_slopes(x, y, 8), -ndim, [4, _STEEPEST_BEYOND])
            return np.exp(_joined(waves, x, y, first, last))

        # The power in each lag's band is corrected, round by round, for what that lag misses.
        y = np.log(signal[known])
        for _ in range(_ROUNDS):
            y += np.log(signal[known] / (sky(y) @ response))
        power = sky(y)
        direct = power @ self._passed
        unknown = (power * self._beyond_map) @ self._leaked / direct
        return power @ self._leaked / direct, np.log1p(np.abs(unknown))


def leak_covariance(spectrum: SpectrumRecord, used: np.ndarray) -> np.ndarray:
    """Return the covariance of ln σ² about a model that has the leak, as that errs from lag to lag.

    What all lags share is not in it: a fit has a factor for that.
    """
    lags, first, place = np.unique(spectrum.pixels[used], return_index=True, return_inverse=True)
    measured, reliable = spectrum.delta_variance[used][first], spectrum.reliable[used][first]
    # A known floor holds the noise's leak exactly.
    floor = 0 if spectrum.noise is None else spectrum.noise[used][first]
    sky = np.clip(1 - floor / measured, 0.01, 1)
    share = Leak(spectrum, lags).of_signal(sky * measured, reliable)[0]
    return scatter(lags[place], (sky * share / (1 + share))[place])


def scatter(lags: np.ndarray, leak: np.ndarray) -> np.ndarray:
    """Return the covariance of the account's errors from lag to lag, for a leak of this size."""
    return LEAK_ERROR**2 * np.outer(leak, leak) * _alike(np.log(lags))


def _alike(x: np.ndarray) -> np.ndarray:
    """Return the correlation of what changes over about an octave, at these logarithms."""
    return np.exp(-np.abs(x[:, None] - x) / np.log(2))


def _least_wavenumber(spectrum: SpectrumRecord) -> float:
    """Return that of the sky's longest wave. The errors tell how large the field was."""
    known = np.isfinite(spectrum.delta_variance)
    lags, variance = spectrum.pixels[known], spectrum.delta_variance[known]
    of_one_pixel = log_covariance(
        spectrum.setting.wavelet,
        lags,
        variance,
        np.ones(len(lags)),
        spectrum.intermittency[known],
        spectrum.ndim,
    )
    areas = np.diag(of_one_pixel) / np.diag(spectrum.log_covariance)[known]
    # Islands, and an area within a map, lie in a field that is at least twice the reliable lags.
    side = max(
        areas[lags.argmin()] ** (1 / spectrum.ndim),
        2 * spectrum.pixels[spectrum.reliable].max(initial=1),
    )
    return float(2 * np.pi / side / _LONGEST_WAVE[spectrum.setting.boundary])


def _weights_power(spectrum: SpectrumRecord, lags: np.ndarray) -> np.ndarray:
    """Return Q qⁿ / N, by lag and by the table's phases."""
    wavelet, ndim, known = spectrum.setting.wavelet, spectrum.ndim, np.isfinite(spectrum.unevenness)
    x, first = np.unique(np.log(spectrum.pixels[known]), return_index=True)
    measured = np.maximum(spectrum.unevenness[known][first], _EVEN)
    log_q = np.arange(_LOG_PHASE[0] - x[-1], _LOG_PHASE[-1] - x[0], _STEP)

    def seen_at(log_lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        core, annulus = _parts(wavelet, ndim, np.exp(log_lags[:, None] + log_q))
        return (core - annulus) ** 2, core * annulus

    passed, overlap = seen_at(x)
    guess = _first_guess(np.log(peak_phase(wavelet, ndim)) - log_q, x, np.log(measured), ndim)
    guess /= passed[0].sum()
    # Gauss-Newton steps for ln(Q / guess), which is drawn towards a smooth curve. A chessboard or
    # a grid of chips has a narrow peak in Q, and leaks least at the lag where u is largest.
    prior = 1 + _alike(log_q)
    # u is met to 1 %, except where it is next to nothing.
    doubt = np.diag((0.01 + 1e-3 * measured.max() / measured) ** 2)
    change = np.zeros(len(log_q))
    for _ in range(_NEWTON_STEPS):
        power = guess * np.exp(change)
        contrast, weight = passed @ power, 1 + overlap @ power
        jacobian = (passed / contrast[:, None] - overlap / weight[:, None]) * power
        missed = np.log(measured * weight / contrast) + jacobian @ change
        spread = prior @ jacobian.T
        step = spread @ np.linalg.solve(jacobian @ spread + doubt, missed) - change
        change += step / max(np.abs(step).max(), 1)

    # Each lag keeps its own unevenness, which no Q gives in an area far from any edge.
    power, wanted = guess * np.exp(change), np.log(lags)
    scales = np.exp(np.interp(wanted, x, np.log(measured))) / (seen_at(wanted)[0] @ power)
    return scales[:, None] * np.interp(_LOG_PHASE - wanted[:, None], log_q, power)


def _first_guess(at: np.ndarray, x: np.ndarray, y: np.ndarray, ndim: int) -> np.ndarray:
    """Return the unevenness at any ln(lag), given its logarithm y at some."""
    first, last = np.clip(_end_slopes(x, y, 2), -ndim, [4, 1])
    reach = np.log(_TREND_REACH)
    x = np.r_[x[0] - reach, x, x[-1] + reach]
    y = np.r_[y[0] - reach * first, y, y[-1] + reach * last]
    # Finer ripples are those of sharp edges, whose u grows as the lag; wider ones are white.
    return np.exp(_joined(at, x, y, max(first, 1), -ndim))


def _end_slopes(x: np.ndarray, y: np.ndarray, factor: float) -> np.ndarray:
    """Return the slopes over the first and the last factor in lag; 1 if the lags cannot tell."""
    span = min(np.log(factor), x[-1] - x[0])
    if span < 0.1:
        return np.ones(2)
    inner = np.interp([x[0] + span, x[-1] - span], x, y)
    return np.array([inner[0] - y[0], y[-1] - inner[1]]) / span


def _joined(at: np.ndarray, x: np.ndarray, y: np.ndarray, first: float, last: float) -> np.ndarray:
    """Interpolate, and go on past the ends with these slopes."""
    return np.interp(at, x, y) + first * np.minimum(at - x[0], 0) + last * np.maximum(at - x[-1], 0)


def _parts(wavelet: Wavelet, ndim: int, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the transforms of core and annulus at angular wavenumber × lag."""
    core = core_transfer(wavelet, phase / wavelet.lag_per_size, ndim)
    return core, core - transfer(wavelet, phase / wavelet.lag_per_size, ndim)


@lru_cache(maxsize=8)
def _kernel(wavelet: Wavelet, ndim: int) -> np.ndarray:
    """Return the mean of K over directions, by the phase of the weights and by that of the sky."""
    phase, count = np.exp(_LOG_PHASE), len(_LOG_PHASE)
    middles = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    cosines = np.cos(np.pi * middles) if ndim == 2 else 2 * middles - 1
    k, near = phase[:, None, None], phase[:, None]
    far = np.sqrt(k**2 + near**2 + 2 * k * near * cosines)
    # K has fine structure around both q = 0 and s = 0. So each of the two gets a polar grid, and
    # the grids share the plane smoothly between them.
    cells = 1 / (1 + (near / far) ** 6) / _DIRECTIONS
    (c_k, a_k), at_near, at_far = (_parts(wavelet, ndim, p) for p in (k, near, far))
    h, table = c_k - a_k, np.zeros(count**2)
    for q, (c_q, a_q), (c_s, a_s) in ((near, at_near, at_far), (far, at_far, at_near)):
        m = c_s - a_s + c_k * a_q - a_k * c_q
        leak = m**2 + 2 * h * (c_s * a_q - a_s * c_q - m * (c_q + a_q)) + h**2 * (c_q**2 + a_q**2)
        leak *= cells * (near / q) ** ndim
        upper, row = np.modf(np.clip((np.log(q) - _LOG_PHASE[0]) / _STEP, 0, count - 1.001))
        place = np.broadcast_to(
            row.astype(int) * count + np.arange(count)[:, None, None], far.shape
        )
        for shift, share in ((0, 1 - upper), (count, upper)):
            table += np.bincount(place.ravel() + shift, (leak * share).ravel(), count**2)
    return table.reshape(count, count)
