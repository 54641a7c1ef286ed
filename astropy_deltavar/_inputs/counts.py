"""Photon counts n, with their exposure E and background b, as a map of the rate (n − b)/E.

Weights that came from a pixel's own counts would follow the noise, so they come from the expected
counts μ = T E + b of the trend T, as E/√μ. Until T is known they are E, which makes a weighted
mean the sum of the counts over that of the exposure. The noise floor is linear in the variance, so
σ = √n/E gives it without bias, and needs no model.
"""

import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import _recorded, _warn
from ..findings import Finding, Message, Option, Severity
from . import objects
from .arrays import Block, LazyArray, MapArrays, not_finite
from .fill import checked_fill_values
from .fits.reading import Choices, read_fits
from .other_maps import matching_map
from .raw import Raw
from .statistics import MapStatistics, scan

_COUNTS = Option("from_counts", bare=True)
_BACKGROUND = Option("background", bare=True)
_UNITS = (u.dimensionless_unscaled, u.ct, u.ph, u.ct / u.pix, u.ph / u.pix)
# No pixel is expected to get less than this share of the mean rate, whatever the trend says.
_FAINTEST = 0.01
# Weights of 1/√n bias the noise floor by about 1/n. Below this median, that is over 5 %.
_LOW_COUNTS = 20
# Sources and structure may raise the scatter between neighbours by this factor.
_POISSON_MARGIN = 1.5


@dataclass(frozen=True)
class Counted:
    """The counts, with the exposure as weights and the unit of the rate, and the background."""

    raw: Raw
    background: LazyArray


def counted(counts: Any, exposure: Any, background: Any, options: dict[str, Any]) -> Counted:
    """Read and check the arguments of ``from_counts``."""
    moot = [Option(name) for name in ("uncertainty", "weights") if options.get(name) is not None]
    for name, value in (("transform", "log"), ("noise_correlation", "beam")):
        moot += [Option(name, value)] * (options.get(name) == value)
    if moot:
        raise ValueError(
            Message(
                "{} does not go with {}: counts may be zero, and bring their own weights and "
                "independent noise. Leave it out",
                moot[0],
                _COUNTS,
            )
        )
    with _recorded() as found:
        if isinstance(counts, (str, os.PathLike)):
            counts = read_fits(counts, 2, Choices())
        raw = objects.unpack(counts, name="counts", own_uncertainty=False)
        if options.get("fill_value") is not None:
            fill = checked_fill_values(options["fill_value"], raw.unit)
            raw = replace(raw, masks=(*raw.masks, raw.data.then(partial(_among, fill))))
        times, per = matching_map(1.0 if exposure is None else exposure, raw, Option("exposure"))
        level, unit = matching_map(0 if background is None else background, raw, _BACKGROUND)
    if unit not in (*_UNITS, raw.unit):
        raise u.UnitConversionError(
            Message("{} must be in counts a pixel, but is in '{}'", _BACKGROUND, unit)
        )
    if not scan(MapArrays(times.then(np.nan_to_num))).highest > 0:
        raise ValueError(Message("{} is not positive anywhere", Option("exposure", bare=True)))
    masks = (*raw.masks, level.then(not_finite))
    weights = times.then(partial(np.maximum, 0))
    # This says that the noise is known. `as_rate` puts in its level.
    sigma = LazyArray(np.broadcast_to(1.0, raw.shape))
    raw = replace(raw, unit=raw.unit / per, sigma=sigma, weights=weights, masks=masks)
    said = {"exposure": exposure, "background": background}
    raw = raw.with_origin(
        **{name: _in_words(value) for name, value in said.items() if value is not None},
        uncertainty="Poisson, from the counts",
        weights="1/σ of the expected counts",
    )
    return Counted(raw.with_findings(found), level)


def _among(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    return np.isin(block, values)


def _in_words(given: Any) -> str:
    if isinstance(given, (str, os.PathLike)):
        return os.fspath(given)
    return str(given) if np.isscalar(given) or getattr(given, "shape", None) == () else "a map"


def check_counts(statistics: MapStatistics) -> None:
    """Refuse what cannot be counts, and warn of what does not look like them."""
    if statistics.lowest < 0 or statistics.highest == 0:
        raise ValueError(
            Message(
                "counts must not be negative, nor all zero, but run from {:.4g} to {:.4g}; give "
                "them as they were detected, and what is to be subtracted as {}",
                statistics.lowest,
                statistics.highest,
                Option("background"),
            )
        )
    values, weights = statistics.sample[:2]
    if not _whole(values[(weights > 0) & (values > 0)]):
        _warn(
            Finding(
                "fractional_counts",
                Severity.GRAVE,
                "the counts are not whole numbers, so their noise is not Poisson's and the noise "
                "floor is wrong.",
                "Give them as they were detected, before any smoothing, resampling or division "
                "by the exposure",
            )
        )


def _whole(values: np.ndarray) -> bool:
    return bool(np.count_nonzero(abs(values - np.rint(values)) > 1e-3) <= 0.01 * values.size)


def as_rate(block: Block, background: np.ndarray) -> Block:
    """Turn counts that are weighted by their exposure into a rate."""
    valid = block.weights > 0
    exposure = np.where(valid, block.weights, 1)
    # Counts outside the region have not been checked.
    sigma = np.sqrt(np.maximum(block.data, 0)) / exposure
    return block._replace(data=np.where(valid, block.data - background, 0) / exposure, sigma=sigma)


def with_expected_weights(
    arrays: MapArrays, counts: MapStatistics, background: LazyArray, trend: LazyArray
) -> MapArrays:
    """Weight a map of rates by E/√μ."""
    least = _FAINTEST * counts.mean * counts.count / (counts.weight_sum * counts.largest_weight)
    return arrays.changed(partial(_expected, least), background, trend)


def _expected(least: float, block: Block, background: np.ndarray, trend: np.ndarray) -> Block:
    valid = block.weights > 0
    rate = np.where(valid, trend + background / np.where(valid, block.weights, 1), least)
    return block._replace(weights=np.sqrt(block.weights / np.maximum(rate, least)))


def warn_if_raw_counts(statistics: MapStatistics) -> None:
    """Warn of few photon counts that are taken for a map of the sky."""
    values, weights = statistics.sample[:2]
    values = np.where(weights > 0, values, np.nan)
    if statistics.lowest < 0 or not _whole(valid := values[weights > 0]):
        return
    steps = np.diff(values)
    steps = steps[~np.isnan(steps)]
    if np.count_nonzero(steps) < 100 or not (mean := valid.mean()) < _LOW_COUNTS:
        return
    # Poisson noise has the variance of its mean, and a step between two pixels twice that.
    if 1 / _POISSON_MARGIN < np.mean(steps**2) / (2 * mean) < _POISSON_MARGIN:
        _warn(
            Finding(
                "raw_counts",
                Severity.GRAVE,
                "the values look like photon counts, {mean:.2g} a pixel, so any pattern in their "
                "exposure or background counts as sky.",
                "Use {remedy}, with {exposure} and {background} unless those are even",
                remedy=_COUNTS,
                mean=mean,
                exposure=Option("exposure"),
                background=Option("background"),
            )
        )


def warn_if_root_of_counts(statistics: MapStatistics) -> None:
    """Warn of an uncertainty that was taken from each pixel's own few counts."""
    values, weights, sigma = statistics.sample
    values, sigma = values[weights > 0], sigma[weights > 0]
    if statistics.lowest < 0 or values.size < 100 or np.ptp(sigma) == 0 or np.ptp(values) == 0:
        return
    # Whatever the exposure, (f/σ)² is n. Were it a square throughout, f would be whole σs.
    counts = (values / sigma) ** 2
    if np.median(counts) >= _LOW_COUNTS:
        return
    is_root = _whole(counts[values > 0]) and np.isin(np.rint(counts), (2, 3, 5, 6, 7)).any()
    # Such recipes as √(n + 1) and 1 + √(n + 3/4).
    if not is_root and _whole(values) and 0.5 < np.median(sigma**2 / (values + 1)) < 4:
        is_root, counts = np.corrcoef(sigma**2, values)[0, 1] > 0.98, values
    if is_root:
        _warn(
            Finding(
                "root_of_counts",
                Severity.GRAVE,
                "the uncertainty is the root of each pixel's own counts, of which there are only "
                "{mean:.2g} on average. The weights then follow the noise, and the spectrum and "
                "its noise floor are both wrong.",
                "Give the counts themselves, with no uncertainty, and use {from_counts}",
                mean=counts.mean(),
                from_counts=_COUNTS,
            )
        )
