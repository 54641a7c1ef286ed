"""The degree and the direction of anisotropy, from the sums of the gradient of F.

With n and e the gradient towards north and east, z = -Σ W (n + i e)² / Σ W (n² + e²). Its modulus
is the degree, and half its argument the position angle of the long axis.

For an isotropic Gaussian field on an area A, with S(k) = k² P(k) |filter(k)|², each part of z has
the variance ∫ S² / (A (∫ S)²), where ∫ = ∫ d²k / (2π)². As for a spectrum, A is the area that
really holds the power, 2 (Σ W |∇F|²)² / Σ (W |∇F|²)².
"""

from typing import NamedTuple

import numpy as np

from .._base.setting import Setting
from .covariance import LARGEST_WAVENUMBER, PHASE_PER_LAG
from .response import STEEPEST_SLOPE, beam_transfer, squared_transfer

# What weights and beam imprint depends on the largest waves of the one sky that we have, and on a
# spectrum that is only estimated. So it is taken to be uncertain by this share of itself.
_IMPRINT_ERROR = 0.25
# A lag is unreliable if an elliptical beam alone would give it this degree,
LARGEST_BEAM_IMPRINT = 0.1
# or if the sky has less than this share of the gradient's power.
LEAST_SKY_SHARE = 1 / 3
# From this many σ on, a direction stands out. Many lags are tried, so not from 2.
SIGNIFICANT = 3
# The standard deviation of an angle that is not known at all.
_ANY_ANGLE = 180 / np.sqrt(12)
_STEP = 0.04  # in ln k


class Power(NamedTuple):
    """A rough power spectrum, up to a factor, on a rising grid of ln k."""

    log_k: np.ndarray
    log_power: np.ndarray

    @classmethod
    def behind(
        cls, setting: Setting, lags: np.ndarray, variance: np.ndarray, beam: bool
    ) -> "Power":
        """Find one that gives a Δ-variance at some rising lags, through the beam if asked."""
        log_k = np.arange(np.log(1e-3 / lags.max()), np.log(LARGEST_WAVENUMBER[2]), _STEP)
        if (known := variance > 0).sum() < 2:
            return cls(log_k, -3 * log_k)
        lags, wanted, k = lags[known], np.log(variance[known]), np.exp(log_k)
        passed = squared_transfer(setting, lags, k) * k**2
        if beam and setting.beam is not None:
            passed *= beam_transfer(setting, k)
        x, knots = np.log(PHASE_PER_LAG / lags)[::-1], (wanted + 2 * np.log(lags))[::-1]
        for _ in range(6):
            # Past the lags it goes on as a power law, but never one whose gradient diverges.
            index = np.clip(-np.polyfit(x, knots, 1)[0], 0, STEEPEST_SLOPE)
            log_power = np.interp(log_k, x, knots + index * x) - index * log_k
            misfit = wanted - np.log(passed @ np.exp(log_power))
            knots = knots + np.clip(misfit - np.median(misfit), -1, 1)[::-1]
        return cls(log_k, log_power - log_power.max())

    def at(self, k: np.ndarray) -> np.ndarray:
        """Return the power at some angular wavenumbers."""
        log_k = np.log(np.maximum(k, 1e-300))
        return np.exp(np.interp(log_k, self.log_k, self.log_power)) * (k > 0)


def _of_gradient(setting: Setting, lags: np.ndarray, power: Power) -> tuple[np.ndarray, np.ndarray]:
    """Return k, and S for each lag, with the smoothing that comes with the gradient."""
    k = np.exp(power.log_k)
    return k, squared_transfer(setting, lags, k) * k**2 * np.exp(power.log_power - k**2 / 3)


def correlated_area(setting: Setting, lags: np.ndarray, power: Power) -> np.ndarray:
    """Return ∫ S² / (∫ S)², in pixels."""
    k, shares = _of_gradient(setting, lags, power)
    cells = k**2 * _STEP / (2 * np.pi)
    return (shares / (shares @ cells)[:, None]) ** 2 @ cells


def beam_imprint(setting: Setting, lags: np.ndarray, sky: Power) -> np.ndarray:
    """Return the degree that the beam gives to an isotropic sky."""
    if setting.beam is None:
        return np.zeros(len(lags))
    # scipy.special takes longer to import than most spectra take to compute.
    from scipy.special import ive

    minor, major = np.linalg.eigvalsh(
        setting.beam.covariance * np.outer(setting.steps, setting.steps)
    )
    k, shares = _of_gradient(setting, lags, sky)
    # The means of exp(-k² σ²(φ)) and of cos 2φ times that are Bessel functions.
    shares *= k**2 * np.exp(-minor * k**2)
    even, odd = (shares @ ive(order, (major - minor) * k**2 / 2) for order in (0, 1))
    return odd / even


class Estimate(NamedTuple):
    """The results at each lag; angles are in degrees."""

    degree: np.ndarray
    degree_error: np.ndarray
    angle: np.ndarray
    angle_error: np.ndarray
    significance: np.ndarray
    imprint: np.ndarray  # the degree of the isotropic skies
    sky_share: np.ndarray  # of the gradient's power; the rest is known noise


def estimate(
    seen: np.ndarray, noise: np.ndarray, isotropic: np.ndarray, variance: np.ndarray
) -> Estimate:
    """Compare the tensors Σ W ∇F ∇Fᵀ, along north and east, of a map, its noise and some skies.

    ``isotropic`` is (lag, sky, 2, 2), and ``variance`` that of each part of the map's own z.
    """
    from scipy.special import ndtri_exp

    (power, oriented), (floor, of_noise) = _parts(seen), _parts(noise)
    share = 1 - floor / power
    imprint, scatter, skies = np.zeros(len(seen)), np.zeros(len(seen)), isotropic.shape[1]
    if skies:
        each = np.divide(*_parts(isotropic)[::-1])
        imprint, scatter = each.mean(axis=1), each.var(axis=1, ddof=1) / 2
    part = np.clip(share, 0, 1)
    excess = (oriented - of_noise) / power - part * imprint
    # Edges let the largest waves in, whose scatter only the simulated skies know.
    own = np.maximum(variance, part**2 * scatter)
    of_null = part**2 * (scatter / max(skies, 1) + (_IMPRINT_ERROR * abs(imprint)) ** 2)
    # The noise comes from at least four probes.
    of_null += (1 - part) ** 2 * variance / 4
    error = np.sqrt(own + of_null)
    # By chance, |z| passes r times the error of its parts with a probability of exp(-r²/2).
    significance = abs(ndtri_exp(-(abs(excess / error) ** 2) / 2 - np.log(2)))

    # The power scatters by √2 times as much as a part of z.
    power_error = np.sqrt(2 * variance) * (1 - part)
    share = np.where(share > 3 * power_error, share, np.nan)
    z, error = excess / share, error / share
    degree = np.sqrt(np.clip(abs(z) ** 2 - error**2, 0, 1))
    # The more alike the directions are, the less their mean length scatters.
    narrowing = 1 - np.minimum(degree * share, 0.9) ** 2
    degree_error = np.sqrt(own * narrowing**2 + of_null + (degree * power_error) ** 2) / share
    angle_error = np.minimum(np.degrees(error / (2 * degree)), _ANY_ANGLE)
    angle = np.angle(z, deg=True) / 2 % 180
    return Estimate(degree, degree_error, angle, angle_error, significance, abs(imprint), part)


def _parts(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the denominator and the numerator of z."""
    north, mixed, east = tensor[..., 0, 0], tensor[..., 0, 1], tensor[..., 1, 1]
    return north + east, east - north - 2j * mixed
