"""The anisotropy of a map at each lag.

One job filters the map, some isotropic skies and the probes of its noise, so that all meet the
same weights and the same grids.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.lags import TYPED_SLACK, at_all_lags
from .._base.setting import Setting
from .._engine.noise_floor import Lattice, Probes
from .._engine.reducers import stacked
from .._inputs.fields import Scaling
from .._inputs.geometry import sky_axes
from .._inputs.prepare import PreparedMap
from .._parallel.boxes import Deferred
from .._parallel.progress import counting
from .._stats import anisotropy as statistics
from .._stats.anisotropy import Estimate, Power
from .._stats.covariance import spreading
from ..anisotropy import AnisotropyRecord
from ..exceptions import collected_findings
from ..findings import Finding, Option, Severity
from .gradients import Cover, gradient_sums
from .isotropic import Beside, Skies
from .spectra import Plan
from .within import Area, plan_for

# A map gets as many pairs of isotropic skies as hold this many pixels, up to a limit.
_SIMULATED_PIXELS, _MOST_PAIRS = 2**18, 6
# An area's shape enters its errors, for which this many cells a side are plenty.
_FOOTPRINT_CELLS = 128
# Stripes are sought at lags of up to 8 pixels. They must be this significant, this strong, and
# this close to a pixel axis in degrees, give or take twice the angle's error.
_STRIPE_LAGS = 4.0, 8.0
_STRIPE_SIGNIFICANCE, _STRIPE_DEGREE, _STRIPE_ANGLE = 4.0, 0.05, 2.0
_FRAMES = {"eq": "equatorial", "galactic": "Galactic"}


def measure_anisotropy(plan: Plan, area: Area | None, simulate: bool = True) -> AnisotropyRecord:
    """Measure a map, or an area of it. Unless asked to ``simulate``, take no imprint off."""
    plan = plan_for([area], plan) if area else plan
    prepared, setting, lags = plan.prepared, plan.setting, plan.pixels[plan.computed]
    cover, (frame, axes) = Cover.of(plan, area), _frame(prepared)
    to_sky = np.linalg.inv(axes).T

    job, skies = plan.job(noisy=False), 0
    if simulate:
        total, sky = _powers(plan)
        shape = job.source.shape
        # Gaps and weights imprint far more than a rectangle's edges, and take two pairs to tell.
        plain = job.valid_pixels == math.prod(shape) and job.smallest_weight == 1
        pairs = min(max(_SIMULATED_PIXELS // math.prod(shape), 1 if plain else 2), _MOST_PAIRS)
        skies, noise, probes = 2 * pairs, None, 0
        if plan.noisy:
            noisy = replace(plan.job(noisy=True), valid_pixels=cover.pixels)
            lattice = Lattice.of(noisy, setting.correlation)
            noise, probes = Probes(noisy.source, lattice), math.prod(lattice.colours)
        source = Beside(job.source, Skies.of(pairs, shape, setting, to_sky, sky), noise)
        job = replace(job, source=source, planes=1 + skies + probes)
    else:
        total = sky = Power.behind(setting, lags, lags, beam=False)
    reducer = Deferred(partial, gradient_sums, cover, job.source.shape, setting.boundary)
    results = plan.run(replace(job, reducer=lambda _: reducer))

    sums = [lag.reduced.gradients for lag in results]
    on_grid = np.array([each.tensor for each in sums])
    tensors, scaling = to_sky @ on_grid @ to_sky.T, Scaling.of(prepared.statistics)
    floor = tensors[:, 1 + skies :].sum(axis=1)
    if plan.noisy:
        floor *= (scaling.sigma / scaling.data) ** 2
    correlated = statistics.correlated_area(setting, lags, total)
    correlated /= spreading(*cover.cells(_FOOTPRINT_CELLS), cover.pixels, correlated)
    with np.errstate(all="ignore"):
        variance = correlated * [each.fourth / 2 / each.tensor[0].trace() ** 2 for each in sums]
        found = statistics.estimate(tensors[:, 0], floor, tensors[:, 1 : 1 + skies], variance)
    spread = partial(at_all_lags, plan.computed)
    found, beam = Estimate(*map(spread, found)), spread(statistics.beam_imprint(setting, lags, sky))

    words = {"within": area.in_words(cover.pixels)} if area else {}
    spectrum = plan.record(
        prepared, stacked(r.spectrum for r in results).of_plane(0), None, **words
    )
    spoilt = {
        "elliptical_beam": beam > statistics.LARGEST_BEAM_IMPRINT,
        "noise_dominates": found.sky_share < statistics.LEAST_SKY_SHARE,
    }
    reliable = spectrum.reliable & np.isfinite(found.degree) & ~np.any([*spoilt.values()], axis=0)
    record = AnisotropyRecord(spectrum, found, reliable, frame, axes, prepared.findings)
    findings = [_unreliable(code, plan.lags[at]) for code, at in spoilt.items() if at.any()]
    return replace(record, findings=(*record.findings, *findings, *_stripes(record, prepared)))


def _frame(prepared: PreparedMap) -> tuple[str, np.ndarray]:
    """Name the frame, and return how far north and east a step along rows and columns goes."""
    geometry = prepared.geometry
    if geometry.directions is None or not (sky := sky_axes(prepared.wcs)):
        return "pixel", np.diag([1, -1]) * geometry.steps
    kind = str(prepared.wcs.world_axis_physical_types[sky[0]] or "celestial")
    name = kind.removeprefix("custom:").removeprefix("pos.").partition(".")[0]
    # On the Sun, longitude grows to the west.
    east = -1 if name == "helioprojective" else 1
    return _FRAMES.get(name, name), geometry.directions[::-1] * [[1], [east]] * geometry.steps


def _powers(plan: Plan) -> tuple[Power, Power]:
    """Estimate the power spectrum of the map, and that of its sky, from a lag in each octave."""
    prepared, setting = plan.prepared, plan.setting
    largest = max(setting.wavelet.largest_reliable_lag(prepared.extent), 16)
    lags = 2 ** np.arange(1.5, math.log2(largest))
    with collected_findings():
        octaves = Plan.of(prepared, setting, lags, plan.method, plan.workers, plan.progress)
        (spectrum,) = octaves.records([prepared], [None])
    total = spectrum.delta_variance / Scaling.of(prepared.statistics).data ** 2
    with np.errstate(all="ignore"):
        share = 1 if spectrum.noise is None else 1 - spectrum.noise / spectrum.delta_variance
    # Where the noise hides the sky, the lags around must tell.
    sky = total * share * (share > 0.1)
    return Power.behind(setting, lags, total, False), Power.behind(setting, lags, sky, True)


def _unreliable(code: str, lags: np.ndarray) -> Finding:
    cause = {
        "elliptical_beam": "The elliptical beam imprints a direction of its own",
        "noise_dominates": "The noise outweighs the sky",
    }[code]
    words = cause + " at {count} lags up to {largest:.3g}, which count as unreliable."
    return Finding(code, Severity.NOTE, words, count=len(lags), largest=lags.max())


def _stripes(record: AnisotropyRecord, prepared: PreparedMap) -> list[Finding]:
    """Tell of a direction along a pixel axis at the small lags."""
    found, spectrum = record.estimate, record.spectrum
    clear = (found.significance > _STRIPE_SIGNIFICANCE) & (found.degree > _STRIPE_DEGREE)
    clear &= spectrum.reliable & (spectrum.pixels <= _STRIPE_LAGS[-1] * TYPED_SLACK)
    if not clear.any():
        return []
    best = np.argmax(np.where(clear, found.significance, 0))
    for lines, (north, east) in zip(("columns", "rows"), record.axes.T, strict=True):
        turn = (found.angle[best] - math.degrees(math.atan2(east, north)) + 90) % 180 - 90
        if abs(turn) < _STRIPE_ANGLE + 2 * found.angle_error[best]:
            finding = Finding(
                "stripes",
                Severity.DOUBT,
                "At {lag:.3g} the structure runs along the {lines} of pixels (degree {degree:.2f}, "
                "{significance:.0f}σ), as stripes from a scan or a detector do.",
                "Unless the sky itself lies that way, try {remedy}.",
                remedy=Option("offsets", lines),
                lines=lines,
                lag=spectrum.lags[best],
                degree=found.degree[best],
                significance=found.significance[best],
            )
            done = prepared.treatment.offsets
            return [finding.without_advice() if done and done.lines in (lines, "both") else finding]
    return []


def find_stripes(prepared: PreparedMap, setting: Setting, workers: Any) -> tuple[Finding, ...]:
    """Look for stripes at little cost: only a map that seems to have them is simulated."""
    with collected_findings(), counting(False, False) as quiet:
        try:
            plan = Plan.of(prepared, setting, _STRIPE_LAGS, "auto", workers, quiet)
        except ValueError:  # a thin French hat has no annulus at these lags
            return ()
        for simulate in (False, True):
            findings = measure_anisotropy(plan, None, simulate).findings
            if not (found := tuple(each for each in findings if each.code == "stripes")):
                break
    return found
