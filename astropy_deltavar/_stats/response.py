"""The Δ-variance that a power spectrum gives: how much of each wave a lag's filter passes.

In E dimensions, with T the filter's transform and k the angular wavenumber,

    σ²_Δ(lag) ∝ ∫ P(k) k^E ⟨T²⟩ d ln k

where ⟨⟩ is the mean over directions, counting as 0 those past the grid's Nyquist frequency.
For P ∝ k^-ζ the product P k^E is k^-α, with the slope α = ζ - E in any dimension.

`Response` tabulates ⟨T²⟩ on the pixel grid, through a beam. Without grid and beam, T depends only
on k × lag, and `passband` holds it for all lags at once.
"""

from functools import lru_cache

import numpy as np

from .._base.even_noise import even_floors
from .._base.kernels import folded_half, kernel_radius, sampled_kernels, transfer
from .._base.lags import LEAST_SIZE, filter_sizes
from .._base.setting import Setting
from ..wavelets import MexicanHat, Wavelet

# The integral over k diverges as the slope nears 4.
STEEPEST_SLOPE = 3.8
# A spectrum that falls faster than ζ = -1 is the flank of a peak, and no power law to go by.
LEAST_INDEX = -1.0
# Beyond this radius in pixels, a sampled French hat is close to the ideal one: within 0.2 % in
# a map. In a volume the cost of sampling sets the limit.
_SAMPLED_RADIUS = {2: 40, 3: 24}
# The passband's step in ln(phase), fine enough for the French hat's side lobes where they count.
_STEP = 0.002
# Above the largest phase lie 0.02 % of the French hat's response to white noise.
_PHASE_RANGE = (1e-3, 2e4)


def slope_range(ndim: int) -> tuple[float, float]:
    """Return the slopes that can be measured."""
    return LEAST_INDEX - ndim, STEEPEST_SLOPE


class Response:
    """Each lag's squared filter, on a falling grid of ln k.

    ``table`` holds ⟨T²⟩ for each lag and wavenumber, and ``seen`` the share of each wavenumber's
    power that the grid, and the beam if it is asked for, let through. ``table`` includes it.
    """

    def __init__(self, setting: Setting, lags: np.ndarray, through_beam: bool) -> None:
        wavelet, self._ndim = setting.wavelet, setting.ndim
        self._lags = lags
        # A lag so large that neither grid nor beam matters sets the scale of the rest.
        self._reference = 20 * max(lags.max(), 10)
        # The French hat's transform oscillates.
        step = 0.06 if isinstance(wavelet, MexicanHat) else 0.02
        top = np.log(np.pi * np.linalg.norm(np.reciprocal(setting.steps)))
        self.log_k = np.arange(top, np.log(1e-3 / self._reference), -step)
        k = np.exp(self.log_k)
        phases = _phases_per_pixel(setting, k)
        seen = np.all(abs(phases) <= np.pi, axis=0).astype(float)
        if through_beam and setting.beam is not None:
            seen *= np.exp(-_beam_exponent(setting.beam.covariance, phases))
        self.seen = seen.mean(axis=1)

        sizes = np.append(lags, self._reference) / wavelet.lag_per_size
        table = transfer(wavelet, np.outer(sizes, k), self._ndim) ** 2
        self.table, self._reference_row = table[:-1] * self.seen, table[-1]
        sizes = filter_sizes(wavelet, lags, setting.steps)
        rough = np.flatnonzero(_shows_grid(setting, sizes))
        if rough.size:
            radius = np.max([kernel_radius(wavelet, size) for size in sizes[rough]])
            # Longer waves see only the second moment, which the next ones carry on.
            near = k > 0.05 / radius
            waves = np.cos(phases[:, near, :, None] * np.arange(radius + 1))
            for lag in rough:
                power = np.mean(_sampled_transfer(setting, sizes[lag], waves) ** 2 * seen[near], 1)
                self.table[lag, ~near] = power[-1] * (k[~near] / k[near][-1]) ** 4
                self.table[lag, near] = power

    def log_factor(self, slope: float) -> np.ndarray:
        """Return ln of each lag's Δ-variance over what a pure power law of the lag gives."""
        slope = np.clip(slope, *slope_range(self._ndim))
        power = np.exp(-slope * self.log_k)
        ratios = self.table @ power / (self._reference_row @ power)
        return np.log(ratios) - slope * np.log(self._lags / self._reference)


def squared_transfer(setting: Setting, lags: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return T² of the unsampled filter, by lag in pixels and by angular wavenumber."""
    sizes = lags / setting.wavelet.lag_per_size
    return transfer(setting.wavelet, np.outer(sizes, k), setting.ndim) ** 2


def beam_damping(setting: Setting, k: np.ndarray) -> np.ndarray:
    """Return -ln of the share of power that the known beam leaves, averaged over directions."""
    assert setting.beam is not None
    exponent = _beam_exponent(setting.beam.covariance, _phases_per_pixel(setting, k))
    least = exponent.min(axis=1)
    return least - np.log(np.exp(least[:, None] - exponent).mean(axis=1))


def beam_transfer(setting: Setting, k: np.ndarray) -> np.ndarray:
    """Return the share of power that the known beam leaves, kept above zero."""
    return np.exp(-np.minimum(beam_damping(setting, k), 200))


def grid_matters(setting: Setting, lags: np.ndarray) -> bool:
    """Tell whether sampling changes the filter at any of these lags."""
    return bool(_shows_grid(setting, filter_sizes(setting.wavelet, lags, setting.steps)).any())


def unit_noise_floor(setting: Setting, lags: np.ndarray) -> np.ndarray:
    """Return the floor of noise with σ = 1 on an endless, even map."""
    sizes = filter_sizes(setting.wavelet, lags, setting.steps)
    return even_floors(setting.wavelet, sizes, setting.correlation)


def _phases_per_pixel(setting: Setting, k: np.ndarray) -> np.ndarray:
    """Return the phase from pixel to pixel, by axis, wavenumber and evenly spread direction."""
    if setting.ndim == 2:
        angles = (np.arange(24) + 0.5) * np.pi / 24
        directions = np.array([np.sin(angles), np.cos(angles)])
    else:
        # Equal steps in height cut a sphere into equal areas. One octant stands for all.
        middles = (np.arange(6) + 0.5) / 6
        height, angles = (axis.ravel() for axis in np.meshgrid(middles, middles * np.pi / 2))
        ring = np.sqrt(1 - height**2)
        directions = np.array([height, ring * np.sin(angles), ring * np.cos(angles)])
    return k[:, None] * (directions * np.array(setting.steps)[:, None])[:, None]


def _beam_exponent(covariance: np.ndarray, phases: np.ndarray) -> np.ndarray:
    (a, b), (_, d) = covariance
    down, across = phases
    return a * down**2 + 2 * b * down * across + d * across**2


def _shows_grid(setting: Setting, sizes: np.ndarray) -> np.ndarray:
    if isinstance(setting.wavelet, MexicanHat):
        return sizes.min(axis=1) < LEAST_SIZE
    return sizes.max(axis=1) * setting.wavelet.ratio / 2 < _SAMPLED_RADIUS[setting.ndim]


def _sampled_transfer(setting: Setting, size: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Return the transform of the sampled filter, which is even along each axis."""
    kernel = np.subtract(*sampled_kernels(setting.wavelet, size))
    for _ in size:
        kernel = np.moveaxis(folded_half(kernel), 0, -1)
    cosines = [axis[..., :n].reshape(-1, n) for axis, n in zip(waves, kernel.shape, strict=True)]
    total = cosines[0] @ kernel.reshape(len(kernel), -1)
    for axis in cosines[1:]:
        total = (axis[:, None] @ total.reshape(*axis.shape, -1))[:, 0]
    return total.reshape(waves.shape[1:3])


@lru_cache(maxsize=8)
def passband(wavelet: Wavelet, ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return rising phases, angular wavenumber × lag, and the squared transfer at each."""
    low, high = np.log(_PHASE_RANGE)
    phase = np.exp(np.arange(low, high, _STEP))
    return phase, transfer(wavelet, phase / wavelet.lag_per_size, ndim) ** 2


def peak_phase(wavelet: Wavelet, ndim: int) -> float:
    """Return the angular wavenumber that a lag passes best, times that lag."""
    phase, passed = passband(wavelet, ndim)
    top = passed.argmax()
    below, at, above = passed[top - 1 : top + 2]
    return float(phase[top] * np.exp(_STEP * (below - above) / (2 * (below - 2 * at + above))))


def side_lobes(wavelet: Wavelet, ndim: int, ratio: float) -> float:
    """Return the most that a wave shows beyond ``ratio`` times its lag, relative to its peak."""
    phase, passed = passband(wavelet, ndim)
    return float(passed[phase >= ratio * peak_phase(wavelet, ndim)].max(initial=0) / passed.max())


def power_law_integral(wavelet: Wavelet, ndim: int, index: np.ndarray) -> np.ndarray:
    """Return ∫ q^-ζ T(q)² dⁿq, with q the wavenumber over the one that the filter T passes best."""
    phase, passed = passband(wavelet, ndim)
    slope = np.asarray(index) - ndim
    integrand = passed * (phase / peak_phase(wavelet, ndim)) ** -slope[..., None]
    # T² goes as q⁴ below the table, which matters as the slope nears 4.
    longer_waves = integrand[..., 0] / (4 - slope)
    sphere = 2 * np.pi * (ndim - 1)
    return sphere * (np.trapezoid(integrand, dx=_STEP) + longer_waves)
