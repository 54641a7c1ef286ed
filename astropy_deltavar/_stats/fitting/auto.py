"""Fit the sky as it was observed, without being told what was done to it.

The slope and its error are the median and the width of the `posterior`. The curve is that of the
likeliest sky which has this slope, and each of its terms gets its error from the whole posterior.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._base.records import SpectrumRecord
from ...findings import Finding, Option, Severity
from ..concentration import seat_in
from ..leak import leak_covariance
from ..response import STEEPEST_SLOPE
from .adequacy import (
    LEAST_P_VALUE,
    crowding,
    culprit,
    general_findings,
    held_by_sources,
    p_value,
    whitening,
)
from .lag_range import shared_fields
from .observed import ObservedSky, Parameter, Shapes
from .posterior import FLATTEST_INDEX, Mixture, Posterior, integrate, prior
from .results import AutoFit, Term, chance, lazy_model
from .stretches import straight_stretches

# A slope with a larger error could be that of any cloud, and a declined one gets at least this.
_USELESS_ERROR = 0.5
# Real sources have sizes, halos and saturated cores, so where they hold the power a white term
# gives ln σ² no better than this.
_SOURCE_TOLERANCE = 0.3
# The precision that holds the slope of the curve at the one that is given.
_PINNED = 1e10
_LABELS = {
    Parameter.PIXEL_NOISE: "pixel noise",
    Parameter.WHITE: "white through the beam",
    Parameter.SMOOTH: "smooth part",
    Parameter.FLOOR: "noise floor",
}
# A term's name and meaning claim only what a spectrum can know, which is its shape.
_MEANINGS = {
    "smoothing": "FWHM of a beam, or of whatever else smooths small scales",
    "large_scale_loss": "wavelength of half power, from filtering or a real outer scale",
    "outer_scale": "the same loss, as the wavelength L of a spectrum (k² + 1/L²)^(-ζ/2)",
    "pixel_noise": "σ of what is independent from pixel to pixel",
    "white_through_beam": "σ of point sources, or of noise that the beam has smoothed",
    "smooth_part": "σ of a smooth band, disc or gradient under the cloud",
    "noise_floor": "times the floor that the uncertainty gives",
}
_OUTWEIGHS = {
    "points": "compact sources outweigh the diffuse structure",
    "rim": "the map's rim outweighs the sky within it",
    "line": "a few thin lines outweigh the rest of the map",
    "region": "the peaks of one bright region outweigh the rest of the map",
}
_AS_OBSERVED = Finding(
    "stretches_as_observed",
    Severity.NOTE,
    "The straight stretches are those of the spectrum as it was observed, so a beam, noise or "
    "filtering may set their slopes.",
)


def fit_auto(spectrum: SpectrumRecord, used: np.ndarray) -> AutoFit:
    """Fit some lags, and judge whether the slope can be given."""
    lags, held = spectrum.pixels[used], held_by_sources(spectrum)
    covariance = spectrum.log_covariance[np.ix_(used, used)] + leak_covariance(spectrum, used)
    covariance = covariance + np.diag(_SOURCE_TOLERANCE**2 * held[used] * crowding(lags))
    floor = np.zeros(len(lags)) if spectrum.noise is None else spectrum.noise[used]
    sky = ObservedSky(spectrum, lags, floor, lags)
    data = spectrum.delta_variance[used], whitening(lags, covariance), spectrum.ndim
    components = prior(sky, spectrum, used, culprit(spectrum) == "points" and bool(held.any()))
    posterior = integrate(sky, components, components.mean, *data)
    slope, error = posterior.slope()

    pinned, start = (
        posterior.components.take(np.arange(len(posterior.weights))),
        posterior.parameters.copy(),
    )
    pinned.mean[:, Parameter.SLOPE] = start[:, Parameter.SLOPE] = slope
    pinned.precision[:, Parameter.SLOPE] = _PINNED
    curve = _Curve(spectrum, used, sky, integrate(sky, pinned, start, *data), posterior)

    seen, probability = curve.seen(), _p_value(sky, posterior, lags, data[0], covariance)
    objection, too_faint = None, False
    if _rim_rules(spectrum) or _features_rule(curve, held[used]):
        objection = _OUTWEIGHS[culprit(spectrum)]
    elif probability < LEAST_P_VALUE:
        objection = (
            f"no power law describes the spectrum, whatever bends it ({chance(probability)})"
        )
    elif (
        seen is None
        or not error < _USELESS_ERROR
        or not FLATTEST_INDEX - spectrum.ndim + error < slope < STEEPEST_SLOPE - error
    ):
        objection = "too little of a power law stands out at these lags to measure it"
        too_faint = True
    terms = curve.terms()
    result = AutoFit(
        slope=slope,
        slope_error=error,
        fitted=curve.evaluate()[0] * spectrum.unit**2,
        _make_model=partial(
            lazy_model, "ObservedPowerLaw1D", spectrum, used, curve.parameters, curve.shapes
        ),
        p_value=probability,
        findings=general_findings(spectrum, used, slope)
        + _findings(curve, terms, slope + error < 0),
        terms=terms,
        parts=curve.parts(),
        power_law_range=seen,
        _too_faint=too_faint,
        **shared_fields(spectrum, used),
    )
    return result if objection is None else _declined(result, objection, spectrum)


def _p_value(
    sky: ObservedSky,
    posterior: Posterior,
    lags: np.ndarray,
    measured: np.ndarray,
    covariance: np.ndarray,
) -> float:
    """Return the chance of so large a misfit under the weightiest component."""
    best, parameters = posterior.components.take([0]), posterior.parameters[:1]
    (model,), (derivatives,) = sky.evaluate(parameters, best.shapes)
    jacobian, known = (derivatives / model).T, best.known[0]
    # What is known goes back to its known value, and counts as a further error of the data.
    residuals = np.log(measured / model) + jacobian[:, known] @ parameters[0, known]
    doubt = jacobian[:, known] / np.sqrt(best.precision[0, known])
    free = jacobian[:, best.shapes.has[0] & ~known]
    return p_value(lags, covariance + doubt @ doubt.T, residuals, free)


@dataclass(frozen=True)
class _Curve:
    """The weightiest component of ``pinned``, in the user's units."""

    spectrum: SpectrumRecord
    used: np.ndarray
    sky: ObservedSky
    pinned: Posterior
    posterior: Posterior

    @property
    def parameters(self) -> np.ndarray:
        return self.pinned.parameters[:1]

    @property
    def shapes(self) -> Shapes:
        return self.pinned.components.shapes.take([0])

    def evaluate(self, *without: Parameter) -> tuple[np.ndarray, np.ndarray]:
        """Return σ² and its derivatives, if need be with some terms left out."""
        model, derivatives = self.sky.evaluate(self.parameters, self.shapes.without(*without))
        return model[0], derivatives[0]

    def power_law(self) -> np.ndarray:
        """Return the power law before the beam and the loss."""
        return self.evaluate(Parameter.BEAM_AREA, Parameter.LOSS)[1][Parameter.AMPLITUDE]

    def seen(self) -> u.Quantity | None:
        """Return the lags at which half the power law is left, and makes half the spectrum."""
        model, derivatives = self.evaluate()
        seen = 2 * derivatives[Parameter.AMPLITUDE] > np.maximum(model, self.power_law())
        lags = np.unique(self.spectrum.lags[self.used][seen])
        return lags[[0, -1]] if len(lags) > 1 else None

    def parts(self) -> dict[str, u.Quantity]:
        """Return the power law before beam and loss, and the parts that add up to the model."""
        has, derivatives = self.shapes.has[0], self.evaluate()[1]
        parts = {"power law": self.power_law()}
        if has[Parameter.BEAM_AREA] or has[Parameter.LOSS]:
            parts["sky as observed"] = derivatives[Parameter.AMPLITUDE]
        parts |= {label: derivatives[place] for place, label in _LABELS.items() if has[place]}
        return {label: values * self.spectrum.unit**2 for label, values in parts.items()}

    def terms(self) -> dict[str, Term]:
        """Return the size of each term of the curve, and how far the posterior strays from it."""
        spectrum, posterior, terms = self.spectrum, self.posterior, {}
        lags = np.sort(spectrum.lags[self.used])
        meanings = _MEANINGS | {
            "power_law": f"Δ-variance of the {'sky' if spectrum.ndim == 2 else 'field'} alone at "
            f"a lag of {lags[len(lags) // 2]:.3g}"
        }
        if spectrum.ndim != 2:
            meanings["smoothing"] = "FWHM of what smooths small scales, such as numerical diffusion"
        elif self.shapes.winged[0]:
            meanings["smoothing"] += "; with wings"
        if self.shapes.has[0, Parameter.RESAMPLING]:
            meanings["pixel_noise"] = "σ of noise that resampling has spread over a pixel or two"

        known = self.pinned.components.known[0]
        own = self._sizes(self.parameters * ~known, self.shapes)
        shapes = posterior.components.shapes
        # The derivatives of each size's logarithm carry a component's covariance to it.
        nudges = 1e-4 * np.eye(len(Parameter) + 1, len(Parameter), -1)
        rows = np.tile(np.arange(len(posterior.weights)), len(nudges))
        nudged = (posterior.parameters + nudges[:, None]).reshape(-1, len(Parameter))
        others = self._sizes(nudged, shapes.take(rows))
        # One kind of noise can stand in for the other, which is no doubt that there is noise.
        kinds = "pixel_noise", "white_through_beam"
        if sum(own[name][1][0].value > 0 for name in kinds) == 1:
            both = np.hypot(*(others[name][1] for name in kinds))
            others |= {name: (others[name][0], both) for name in kinds}
        for name, (place, sizes) in others.items():
            if not (size := own[name][1][0]).value > 0:
                continue
            values = sizes.value.reshape(len(nudges), -1)
            having = values[0] > 0
            logs, weights = np.log(values[:, having] / size.value), posterior.weights[having]
            change = (logs[1:] - logs[0]).T / 1e-4
            variances = np.vecdot(change, np.vecdot(posterior.covariance[having], change[:, None]))
            error = Mixture(weights, logs[0], np.sqrt(variances)).error(0)
            given, probability = bool(known[place]), min(float(weights.sum()), 1.0)
            terms[name] = Term(size, size * error * (not given), given, meanings[name], probability)
        return terms

    def _sizes(
        self, parameters: np.ndarray, shapes: Shapes
    ) -> dict[str, tuple[Parameter, u.Quantity]]:
        """Return each term's parameter, and its size in several models; 0 where they lack it."""
        spectrum, beam, sizes = (
            self.spectrum,
            self.spectrum.setting.beam,
            np.exp(parameters) * shapes.has,
        )
        bare = shapes.without(Parameter.BEAM_AREA, Parameter.LOSS, Parameter.LEAK)
        middle = np.argsort(spectrum.pixels[self.used])[self.used.sum() // 2]
        power_law = self.sky.evaluate(parameters, bare)[1][:, Parameter.AMPLITUDE, middle]
        width = (beam.mean_width if beam else 1) * np.sqrt(sizes[:, Parameter.BEAM_AREA])
        wave = 2 * np.pi * np.exp(-parameters[:, Parameter.LOSS]) * shapes.has[:, Parameter.LOSS]
        depth = np.where(shapes.depth, shapes.depth, parameters[:, Parameter.SLOPE] + spectrum.ndim)
        half = wave * (2 ** (shapes.order / depth) - 1) ** (1 / shapes.order)
        sigmas = np.sqrt(np.abs(self.sky.variances(parameters, shapes))) * spectrum.unit
        return {
            "power_law": (Parameter.AMPLITUDE, power_law * spectrum.unit**2),
            "smoothing": (Parameter.BEAM_AREA, spectrum.as_lag(width)),
            "large_scale_loss": (Parameter.LOSS, spectrum.as_lag(half)),
            "outer_scale": (Parameter.LOSS, spectrum.as_lag(wave * (shapes.depth == 0))),
            "pixel_noise": (Parameter.PIXEL_NOISE, sigmas[:, Parameter.PIXEL_NOISE]),
            "white_through_beam": (Parameter.WHITE, sigmas[:, Parameter.WHITE]),
            "smooth_part": (Parameter.SMOOTH, sigmas[:, Parameter.SMOOTH]),
            "noise_floor": (Parameter.FLOOR, sizes[:, Parameter.FLOOR] * u.one),
        }


def _findings(curve: _Curve, terms: dict[str, Term], falling: bool) -> tuple[Finding, ...]:
    """Tell what the slope assumes, and where the spectrum differs from what was given."""
    spectrum, findings = curve.spectrum, []
    fitted = {name for name, term in terms.items() if term.detected and not term.known}

    def add(code: str, severity: Severity, *words: str, **facts: Any) -> None:
        findings.append(Finding(code, severity, *words, **facts))

    if "smoothing" in fitted and (beam := spectrum.setting.beam):
        add(
            "beam_refuted",
            Severity.DOUBT,
            "The spectrum does not fit the given beam of {beam:.3g}, so the smoothing was fitted.",
            "Check the beam; wings, regridding or sources of a common size widen it.",
            beam=spectrum.as_lag(beam.mean_width),
        )
    elif "smoothing" in fitted and spectrum.ndim == 2:
        add(
            "beam_fitted",
            Severity.NOTE,
            "The smoothing of small scales was taken for a beam.",
            "Give the beam, if you know it, to check that and to narrow the error.",
            remedy=Option("beam"),
        )
    elif curve.shapes.winged[0] and spectrum.setting.beam:
        add(
            "beam_wings",
            Severity.NOTE,
            "Small scales are weaker than a Gaussian beam of the given size explains. The "
            "slope holds if the beam has wings, but not if the sky's own spectrum bends there.",
        )
    if "noise_floor" in terms and not terms["noise_floor"].known:
        add(
            "floor_refuted",
            Severity.DOUBT,
            "The spectrum does not fit the noise floor of the given uncertainty, so the noise "
            "was fitted.",
            "Check the uncertainty, and whether the beam has smoothed the noise.",
        )
    if "large_scale_loss" in fitted:
        add(
            "large_scales_missing",
            Severity.NOTE,
            "Large scales are missing, and the slope is that of the power law with them put back.",
            "Check that filtering or a known outer scale accounts for the loss.",
        )
    elif falling and spectrum.ndim == 2:
        add(
            "falling_spectrum",
            Severity.GRAVE,
            "The spectrum falls towards large lags, as that of hardly any cloud does, and a "
            "survey's gradual filtering, faint sources or striped noise can all do that.",
            "Look up the largest scale that the survey keeps.",
        )
    return tuple(findings)


def _rim_rules(spectrum: SpectrumRecord) -> bool:
    """Tell whether the rim holds half the power, which is the one grave seat of it."""
    return (seat := seat_in(spectrum)) is not None and seat.severity == Severity.GRAVE


def _features_rule(curve: _Curve, held: np.ndarray) -> bool:
    """Tell whether compact features hold most lags, or unmasked sources add the most to one.

    The halos of bright sources reach far beyond the lags that they hold, and flatten the slope
    without any misfit. The faint ones that masking leaves do not.
    """
    if held.mean() >= 0.5:
        return True
    if culprit(curve.spectrum) != "points":
        return False
    model, parts = curve.evaluate()
    white = (parts[Parameter.WHITE] + parts[Parameter.PIXEL_NOISE]) / model
    return bool(np.any(white[held] > 0.5)) and curve.spectrum.treatment.sources is None


def _declined(result: AutoFit, objection: str, spectrum: SpectrumRecord) -> AutoFit:
    """Give the straight stretches instead of a slope, and an error that takes in all of them."""
    # A rim's own spectrum is often straight, and its slope is of no use to anyone.
    stretches = () if _rim_rules(spectrum) else straight_stretches(spectrum, result.used)
    departures = (abs(line.slope - result.slope) for line in stretches)
    findings = general_findings(spectrum, result.used, slope=None)
    return replace(
        result,
        slope_error=max(_USELESS_ERROR, result.slope_error, *departures),
        findings=(*findings, _AS_OBSERVED) if stretches else findings,
        stretches=stretches,
        _objection=objection,
    )
