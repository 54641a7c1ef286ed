"""Each engine for volumes against the definition, summed directly."""

import astropy.units as u
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from astropy_deltavar import FrenchHat, MexicanHat
from astropy_deltavar._engine.reducers import spectrum_sums
from astropy_deltavar._engine.reference import filter_maps
from astropy_deltavar.datasets import make_fbm
from astropy_deltavar.spectrum import record_of
from astropy_deltavar.volumes import VolumeDeltaVariance

wavelets = pytest.mark.parametrize(
    "wavelet", [MexicanHat(), FrenchHat()], ids=["mexican", "french"]
)
boundaries = pytest.mark.parametrize("boundary", ["periodic", "mirror", "truncate"])


def grid(ranges):
    return np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 3)


def direct_sum(field, weights, wavelet, lag, boundary, steps=(1, 1, 1)):
    """The Δ-variance with no transform, and none of the package's kernels."""
    size, ratio, shape = lag / wavelet.lag_per_size, wavelet.ratio, np.array(field.shape)
    mexican = isinstance(wavelet, MexicanHat)
    reach = np.ceil((2.2 if mexican else 0.5) * ratio * size / np.array(steps)).astype(int)

    def parts(squared):
        squared = squared / (size / 2) ** 2
        if mexican:
            return np.exp(-squared), np.exp(-squared / ratio**2) - np.exp(-squared)
        return squared <= 1, (squared > 1) & (squared <= ratio**2)

    # The norms of core and annulus are common factors of W, and cancel.
    values = np.stack([weights.ravel(), (weights * field).ravel()], axis=1)
    cells = grid(map(range, shape))
    if boundary == "truncate":
        centres = grid([range(-r, n + r) for r, n in zip(reach, shape, strict=True)])
        kernels = parts(cdist(centres * steps, cells * steps, "sqeuclidean"))
        core, annulus = (kernel @ values for kernel in kernels)
    else:
        offsets = grid([range(-r, r + 1) for r in reach])
        kernels = np.array(parts(np.square(offsets * steps).sum(axis=1)))
        met = []
        for cell in cells:
            at = (cell + offsets) % (shape * (2 if boundary == "mirror" else 1))
            at = np.where(at < shape, at, 2 * shape - 1 - at)
            met.append(kernels @ values[np.ravel_multi_index(at.T, shape)])
        core, annulus = np.swapaxes(met, 0, 1)
    weight = core[:, 0] * annulus[:, 0]
    core, annulus, weight = core[weight > 0], annulus[weight > 0], weight[weight > 0]
    filtered = core[:, 1] / core[:, 0] - annulus[:, 1] / annulus[:, 0]
    return np.average((filtered - np.average(filtered, weights=weight)) ** 2, weights=weight)


@wavelets
@boundaries
@pytest.mark.parametrize("weighted", [False, True], ids=["even", "weighted"])
@pytest.mark.parametrize("steps", [(1, 1, 1), (0.8, 1.25, 1)], ids=["cubic", "oblong"])
def test_small_boxes_give_the_direct_sum(wavelet, boundary, weighted, steps):
    random, shape, lags = np.random.default_rng(0), (4, 5, 6), [1.7, 3.1]
    field = random.standard_normal(shape)
    weights = random.random(shape) * (random.random(shape) > 0.3) if weighted else np.ones(shape)
    options = {"wavelet": wavelet, "boundary": boundary, "cell_size": steps * u.pc}
    spectrum = VolumeDeltaVariance(field, weights=weights, **options).spectrum(lags)
    expected = [direct_sum(field, weights, wavelet, lag, boundary, steps) for lag in lags]
    np.testing.assert_allclose(spectrum.delta_variance, expected, rtol=1e-6)


@wavelets
@boundaries
@pytest.mark.parametrize("valid", [1, 0.02])
def test_wide_filters_agree_with_the_plain_engine(wavelet, boundary, valid):
    # At these lags the Mexican hat is sampled more coarsely than the cells.
    random, shape, lag = np.random.default_rng(1), (15, 18, 12), 11.5
    field = np.exp(make_fbm(shape, 3.5, seed=random))
    weights = np.ones(shape) if valid == 1 else field * (random.random(shape) < valid)
    volume = VolumeDeltaVariance(field, weights=weights, wavelet=wavelet, boundary=boundary)
    record = record_of(volume.spectrum(lag))
    size = [lag / wavelet.lag_per_size] * 3
    sums = spectrum_sums(filter_maps(field[None], weights, wavelet, size, boundary))
    np.testing.assert_allclose(record.delta_variance, sums.power / sums.weight, rtol=1e-5)
    np.testing.assert_allclose(record.unevenness, sums.unevenness / sums.weight, 1e-5, 1e-12)


@wavelets
@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_the_kurtosis_from_a_coarse_grid_is_that_of_the_filtered_field(wavelet, boundary):
    field, lags = np.exp(make_fbm((32, 27, 30), 3.5, seed=2)), [3, 6, 9]
    record = record_of(
        VolumeDeltaVariance(field, wavelet=wavelet, boundary=boundary).spectrum(lags)
    )
    for lag, excess in zip(lags, record.intermittency, strict=True):
        size = [lag / wavelet.lag_per_size] * 3
        filtered = filter_maps(field[None], np.ones(field.shape), wavelet, size, boundary).values
        assert excess == pytest.approx(
            np.mean(filtered**4) / np.mean(filtered**2) ** 2 / 3, rel=0.1
        )


@boundaries
def test_a_vector_field_has_the_sum_of_its_components(boundary):
    parts = [scale * make_fbm((12, 14, 16), 3.5, seed=scale) for scale in (1, 2, 3)]
    spectra = [VolumeDeltaVariance(f, boundary=boundary).spectrum() for f in (parts, *parts)]
    whole, *each = (spectrum.delta_variance for spectrum in spectra)
    np.testing.assert_allclose(whole, sum(each), rtol=1e-10)


@wavelets
@boundaries
def test_offsets_the_scale_of_the_weights_and_threads_change_nothing(wavelet, boundary):
    field = make_fbm((16, 16, 16), 3.5, seed=3)
    options = {"wavelet": wavelet, "boundary": boundary}
    plain = VolumeDeltaVariance(field, weights=np.exp(field), **options).spectrum(workers=1)
    moved = VolumeDeltaVariance(field + 1e6, weights=1e-24 * np.exp(field), **options)
    np.testing.assert_allclose(moved.spectrum(workers=2).delta_variance, plain.delta_variance, 1e-8)


@wavelets
@boundaries
def test_slabs_add_up_to_the_whole(wavelet, boundary, monkeypatch):
    field = make_fbm((40, 9, 10), 3.5, seed=4)
    options = {
        "weights": np.exp(field),
        "mask": field > 1,
        "wavelet": wavelet,
        "boundary": boundary,
    }
    whole = VolumeDeltaVariance(field, **options).spectrum([2, 4])
    monkeypatch.setattr("astropy_deltavar._engine.volumes.modes._SLAB_CELLS", 1)
    monkeypatch.setattr("astropy_deltavar._parallel.boxes._SLAB_CELLS", 1)
    cut = VolumeDeltaVariance(field, **options).spectrum([2, 4])
    np.testing.assert_allclose(cut.delta_variance, whole.delta_variance, rtol=1e-10)
    np.testing.assert_allclose(cut.error, whole.error, rtol=1e-10)
