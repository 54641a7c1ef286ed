"""Volumes seen along an axis."""

import astropy.units as u
import numpy as np
import pytest

from astropy_deltavar import DeltaVariance
from astropy_deltavar.datasets import make_fbm
from astropy_deltavar.volumes import VolumeDeltaVariance

FLOW = [make_fbm((32, 34, 36), 3.5, seed=seed) for seed in range(3)]
DENSITY = np.exp(make_fbm((32, 34, 36), 3.0, seed=3))
SIDES = [0.1, 0.2, 0.3] * u.pc


@pytest.fixture(autouse=True)
def _several_slabs(monkeypatch):
    monkeypatch.setattr("astropy_deltavar._parallel.boxes._SLAB_CELLS", 10**4)


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_a_density_gives_its_column_whatever_the_transform(axis):
    volume = VolumeDeltaVariance(DENSITY * u.cm**-3, cell_size=SIDES, transform="log")
    column, across = volume.project(axis), np.delete(SIDES, axis)
    assert column.unit == u.cm**-2
    np.testing.assert_allclose(column.data, DENSITY.sum(axis) * SIDES[axis].to_value(u.cm))
    np.testing.assert_allclose(column.wcs.wcs.cdelt, across.value[::-1])
    assert u.allclose(DeltaVariance(column).pixel_scale, np.sqrt(across[0] * across[1]))


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_flow_gives_its_weighted_mean_along_the_line_of_sight(axis):
    volume = VolumeDeltaVariance([part * u.km / u.s for part in FLOW], weights=DENSITY)
    centroid = volume.project(axis)
    assert centroid.unit == u.km / u.s
    np.testing.assert_allclose(centroid.data, np.average(FLOW[axis], axis, DENSITY))
    other = volume.project(axis, component=1).data
    np.testing.assert_allclose(other, np.average(FLOW[1], axis, DENSITY))
    np.testing.assert_allclose(VolumeDeltaVariance(FLOW).project(axis).data, FLOW[axis].mean(axis))


def test_bad_cells_are_left_out():
    bad = DENSITY > 2
    bad[:, 3, 4] = True
    expected = np.ma.array(DENSITY, mask=bad).sum(axis=0).filled(np.nan)
    np.testing.assert_allclose(VolumeDeltaVariance(DENSITY, mask=bad).project(0).data, expected)


def test_unknown_axes_and_components_are_refused():
    with pytest.raises(ValueError, match="axis must be"):
        VolumeDeltaVariance(DENSITY).project(3)
    with pytest.raises(TypeError, match="axis must be"):
        VolumeDeltaVariance(DENSITY).project("z")
    with pytest.raises(ValueError, match="component="):
        VolumeDeltaVariance(FLOW[:2]).project(0)
