"""The made-up skies, holes and noise that several experiments share."""

import numpy as np
from scipy.ndimage import fourier_gaussian, gaussian_filter

from astropy_deltavar.datasets import make_fbm

SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))


def sub_map(random, side, index):
    """Return a Gaussian cloud that is not periodic."""
    return make_fbm(side, index, amplitudes="gaussian", periodic=False, seed=random)


def gaussian_field(random, shape, power):
    """Return a periodic field with the power spectrum ``power(k)``, k in cycles a pixel."""
    axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    k = np.sqrt(sum(axis**2 for axis in np.ix_(*axes)))
    k.flat[0] = 1 / shape[0]
    modes = np.fft.rfftn(random.standard_normal(shape)) * np.sqrt(power(k))
    return np.fft.irfftn(modes, shape, range(len(shape)))


def outside_holes(random, side, share, width=3):
    """Return the valid pixels of a map that has a share of them in holes of about a width."""
    blobs = gaussian_filter(random.standard_normal((side, side)), width)
    return blobs > np.quantile(blobs, share)


def blurred(image, fwhm):
    """Return a periodic map as a beam sees it."""
    return np.fft.ifft2(fourier_gaussian(np.fft.fft2(image), fwhm * SIGMA_PER_FWHM)).real


def unit_noise(random, side, fwhm):
    """Return noise with σ = 1 that is not periodic, correlated over a beam if one is given."""
    noise = random.standard_normal((side + 32, side + 32))
    if fwhm:
        noise = blurred(noise, fwhm) * np.sqrt(4 * np.pi) * fwhm * SIGMA_PER_FWHM
    return noise[:side, :side]
