"""What a fit returns."""

import html
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from ..._base.encoding import for_stdout
from ...findings import Finding, Severity
from .adequacy import LEAST_P_VALUE

# The chance of a term is printed if it is below this.
_CERTAIN = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A power law, σ² ∝ lag^slope.

    Attributes
    ----------
    slope, slope_error : float
        α and its 1σ error, which is also that of `spectral_index`.
    lag_range : astropy.units.Quantity
        The smallest and the largest lag that were fitted.
    used : numpy.ndarray
        For each lag of the spectrum, whether it was fitted.
    fitted : astropy.units.Quantity
        The model at those lags.
    p_value : float
        The chance that a map which follows the model would depart from it as far as this one.
    notes : tuple of str
        What stands in the way of the slope, and what to do about it. Read them also when the
        fit is `adequate`: they tell of what a test of the misfit cannot see.
    findings : tuple of astropy_deltavar.findings.Finding
        The same as values, gravest first, with the fit's warnings and with what was found in
        reading the map.
    ndim : int
        2 for a map, 3 for a volume.
    has_sources : bool
        Whether a few compact sources hold the power at some of the fitted lags, which makes
        `adequate` a weak test.

    See Also
    --------
    AutoFit : The slope behind a beam, noise and filtering.

    References
    ----------
    Stutzki et al. 1998, A&A 336, 697, on how the slope gives the spectral index.

    Examples
    --------
    >>> from astropy_deltavar import DeltaVariance
    >>> from astropy_deltavar.datasets import make_fbm
    >>> fit = DeltaVariance(make_fbm(128, 3.2, seed=0), boundary="periodic").spectrum().fit()
    >>> round(fit.spectral_index, 1), fit.adequate, fit.notes
    (3.2, True, ())
    """

    slope: float
    slope_error: float
    lag_range: u.Quantity
    used: np.ndarray
    fitted: u.Quantity
    _make_model: Callable[[], Any] = field(repr=False)
    _: KW_ONLY
    p_value: float = math.nan
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    ndim: int = 2
    has_sources: bool = False

    name: ClassVar[str] = "power_law"
    """The name of the model."""
    _subject: ClassVar[str] = "A single power law"

    @property
    def spectral_index(self) -> float:
        """ζ = α + `ndim`, the index of the power spectrum P(k) ∝ k^-ζ."""
        return self.slope + self.ndim

    @property
    def adequate(self) -> bool:
        """Whether the model describes the spectrum: `p_value` is at least 0.01."""
        return self.p_value >= LEAST_P_VALUE

    @property
    def verdict(self) -> str:
        """One sentence on whether the model describes the spectrum."""
        if self.adequate:
            return self._approval(self._subject)
        return (
            f"{self._subject} does not describe the spectrum ({chance(self.p_value)}), so the "
            "slope depends on the lags that are fitted, and its error is too small."
        )

    @cached_property
    def model(self) -> Any:
        """The `astropy.modeling` model, which takes lags and gives the Δ-variance."""
        # astropy.modeling is slow to import, and most fits are wanted for their slope.
        return self._make_model()

    @property
    def brief(self) -> str:
        """The slope and its error, short enough for a legend."""
        return f"α = {with_error(self.slope, self.slope_error)}"

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain values, ready for JSON.

        Returns
        -------
        dict
            Lags are in its ``lag_unit``.
        """
        return {
            "model": self.name,
            "slope": self.slope,
            "slope_error": self.slope_error,
            "spectral_index": self.spectral_index,
            "lag_range": self.lag_range.value.tolist(),
            "lag_unit": str(self.lag_range.unit),
        }

    def __str__(self) -> str:
        verdict = [] if self.adequate and not self._in_verdict() else [self.verdict]
        return for_stdout("\n".join([self._headline(), *verdict, *self.notes]))

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self._in_full())}</pre>'

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(for_stdout(self._in_full()))

    def _in_full(self) -> str:
        found = [str(f) for f in self.findings if self.adequate or f not in self._in_verdict()]
        return "\n".join(dict.fromkeys([self.verdict, *found, *self.notes, *self._details()]))

    def _details(self) -> list[str]:
        return [self._headline()]

    def _in_verdict(self) -> list[Finding]:
        """Return the finding that the verdict tells of: the misfit, or else the gravest doubt."""
        if not self.adequate:
            return [found for found in self.findings if found.code in ("misfit", "declined")]
        return [found for found in self.findings if found.severity == Severity.GRAVE][:1]

    def _result(self) -> str:
        """Return the numbers to quote."""
        low, high = self.lag_range
        index = with_error(self.spectral_index, self.slope_error)
        return f"ζ = {index} (slope {self.brief}), from {low.value:.4g} to {high:.4g}"

    def _approval(self, subject: str) -> str:
        caveat = ", but compact sources make that a weak test" if self.has_sources else ""
        for doubt in self._in_verdict():
            first = doubt.observation.removesuffix(".")
            caveat = f", but do not quote the slope yet: {first[0].lower()}{first[1:]}"
        return f"{subject} describes the spectrum ({chance(self.p_value)}){caveat}."

    def _headline(self) -> str:
        low, high = self.lag_range
        return (
            f"{self.name} over {self.used.sum()} lags from {low.value:.4g} to {high:.4g}: "
            f"{self._numbers()}"
        )

    def __repr__(self) -> str:
        return for_stdout(f"<{type(self).__name__} {self._headline()}>")

    def _numbers(self) -> str:
        index = with_error(self.spectral_index, self.slope_error)
        return f"slope {self.brief}, spectral index ζ = {index}"


@dataclass(frozen=True, eq=False, repr=False)
class BrokenFit(Fit):
    """Two power laws that meet at a break. ``slope`` is the one below the break.

    Attributes
    ----------
    slopes, slope_errors : (float, float)
        The slopes below and above the break, and their 1σ errors.
    break_lag, break_lag_error : astropy.units.Quantity
        The lag of the break and its 1σ error.
    significance : float
        The difference between the slopes, in σ.
    one_slope_suffices : bool
        Whether that difference could be chance, so that the break means nothing.

    See Also
    --------
    Fit : The attributes that all fits share.
    DeltaVarianceSpectrum.local_slopes : The slope at each lag, without a model.
    """

    slopes: tuple[float, float]
    slope_errors: tuple[float, float]
    break_lag: u.Quantity
    break_lag_error: u.Quantity
    significance: float
    one_slope_suffices: bool

    name = "broken_power_law"
    _subject = "A broken power law"

    @property
    def brief(self) -> str:
        """Both slopes and their errors."""
        return "α = " + ", then ".join(map(with_error, self.slopes, self.slope_errors))

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain values, ready for JSON.

        Returns
        -------
        dict
            Lags are in its ``lag_unit``.
        """
        return super().to_dict() | {
            "slopes": list(self.slopes),
            "slope_errors": list(self.slope_errors),
            "break_lag": float(self.break_lag.value),
            "break_lag_error": float(self.break_lag_error.value),
            "significance": self.significance,
            "one_slope_suffices": self.one_slope_suffices,
        }

    def _result(self) -> str:
        return self._headline()

    def _numbers(self) -> str:
        place = with_error(self.break_lag.value, self.break_lag_error.value)
        verdict = "one slope suffices" if self.one_slope_suffices else "one slope does not suffice"
        return (
            f"slopes {self.brief}, break at {place} {self.break_lag.unit}; "
            f"{verdict} ({self.significance:.1f}σ)"
        )


@dataclass(frozen=True, eq=False, repr=False)
class BeamNoiseFit(Fit):
    """A power law seen through the beam, plus noise. ``slope`` is that of the sky itself.

    Attributes
    ----------
    noise_level : astropy.units.Quantity or None
        The fitted 1σ noise of a pixel; None if the floor was known from the uncertainty.

    See Also
    --------
    Fit : The attributes that all fits share.
    AutoFit : Also fits an unknown beam, and a loss of large scales.

    References
    ----------
    Bensch, Stutzki & Ossenkopf 2001, A&A 366, 636, on beam and noise in the Δ-variance.
    """

    noise_level: u.Quantity | None

    name = "beam_noise"
    _subject = "A power law with the beam and the noise"

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain values, ready for JSON.

        Returns
        -------
        dict
            Lags are in its ``lag_unit``, and the noise in the map's unit.
        """
        level = None if self.noise_level is None else float(self.noise_level.value)
        return super().to_dict() | {"noise_level": level}

    def _result(self) -> str:
        return super()._result() + self._noise()

    def _numbers(self) -> str:
        return super()._numbers() + self._noise()

    def _noise(self) -> str:
        level = self.noise_level
        return "" if level is None else f", fitted noise {level:.3g}".rstrip()


def lazy_model(name: str, *parameters: Any, **context: Any) -> Any:
    """Make one of `models`, for a fit's ``model``; astropy.modeling is slow to import."""
    from . import models

    return getattr(models, name)(*parameters, **context)


def chance(p_value: float) -> str:
    """Write a p-value, without the digits that its approximation cannot give."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def with_error(value: float, error: float) -> str:
    """Round both to the error's second digit."""
    decimals = 1 - math.floor(math.log10(error)) if error > 0 else 3
    return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"


@dataclass(frozen=True, eq=False)
class Term:
    """The size of one part of a model.

    Attributes
    ----------
    size, error : astropy.units.Quantity
        The size and its 1σ error, in the unit of the map or of the lags.
    known : bool
        Whether the size was given rather than fitted. Its error is then 0.
    meaning : str
        What the size measures.
    probability : float
        The chance that the sky has such a part at all.
    """

    size: u.Quantity
    error: u.Quantity
    known: bool
    meaning: str
    probability: float = 1.0

    @property
    def detected(self) -> bool:
        """Whether the spectrum calls for the part, and does not merely allow it."""
        return bool(self.error <= self.size)

    def __repr__(self) -> str:
        return f"<Term: {self}>"

    def __str__(self) -> str:
        size, error = self.size.value, self.error.value
        if self.known and self.size.unit == u.one:
            return "as given"
        if not self.detected:
            return for_stdout(f"allowed for, but not detected ({self.meaning})")
        number = f"{size:.3g}" if self.known else _with_exponent(size, error)
        given = ", as given" if self.known else ""
        given += f", {self.probability:.0%} likely to be there" * (self.probability < _CERTAIN)
        return for_stdout(f"{number} {self.size.unit}".rstrip() + f"{given} ({self.meaning})")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AutoFit(Fit):
    """A power law behind whatever beam, noise and loss of large scales the data call for.

    ``slope`` is that of the sky itself: the median over all skies and telescopes that the spectrum
    allows. ``slope_error`` takes in the doubt between them. The curve is the likeliest one that has
    this slope.

    The fit declines if no model describes the spectrum, if too little of the power law shows, or
    if sources or a rim outweigh it. Then `adequate` is false, `verdict` says why, ``slope`` is not
    to be quoted, ``slope_error`` is at least 0.5, and ``stretches`` tells what can be said instead.

    Attributes
    ----------
    terms : dict
        The curve's terms, by name. Each has a ``size`` and an ``error``, which are quantities;
        ``known``, if it was given rather than fitted; the ``probability`` that it is there at all;
        and its ``meaning``. The names are ``power_law``, ``smoothing``, ``large_scale_loss``,
        ``outer_scale``, ``pixel_noise``, ``white_through_beam``, ``smooth_part`` and
        ``noise_floor``.
    power_law_range : astropy.units.Quantity or None
        The smallest and the largest lag at which the power law is really seen: the beam and the
        loss leave half of it, and it makes half of the spectrum. None if that is nowhere.
    parts : dict of astropy.units.Quantity
        Curves at the fitted lags, by a label for a legend: the ``power law`` alone; the
        ``sky as observed``, if a beam or a loss bends it; each kind of noise; and a smooth part.
        All but the first add up to ``fitted``.
    stretches : tuple of Fit
        If the fit declines, plain power laws over the ranges in which the spectrum is straight.

    See Also
    --------
    Fit : The attributes that all fits share.

    References
    ----------
    Bensch, Stutzki & Ossenkopf 2001, A&A 366, 636, on beam and noise in the Δ-variance.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy_deltavar import DeltaVariance
    >>> from astropy_deltavar.datasets import make_fbm
    >>> noise = np.random.default_rng(1).normal(0, 0.3, (256, 256))
    >>> image = make_fbm(256, 3.0, seed=0) + noise
    >>> fit = DeltaVariance(image, boundary="periodic").spectrum().fit(model="auto")
    >>> round(fit.spectral_index, 1), fit.adequate, list(fit.terms)
    (3.0, True, ['power_law', 'pixel_noise'])
    >>> print(f"{fit.terms['pixel_noise'].size:.1f}")
    0.3
    """

    terms: dict[str, Term]
    parts: dict[str, u.Quantity]
    stretches: tuple[Fit, ...] = ()
    power_law_range: u.Quantity | None = None
    _objection: str | None = None
    # Whether it declines only because too little of the power law shows.
    _too_faint: bool = False

    name = "auto"

    @property
    def adequate(self) -> bool:
        """Whether a model describes the spectrum, and shows enough of the power law."""
        return self._objection is None

    @property
    def verdict(self) -> str:
        """One sentence on which model describes the spectrum, or on why there is no slope."""
        if not self.adequate:
            return f"No slope is given: {self._objection}."
        # An outer scale is one way to say the loss of large scales.
        unsaid = ("power_law", "large_scale_loss" if "outer_scale" in self.terms else "")
        added = [
            (_KNOWN_IN_WORDS if term.known else _IN_WORDS)[name]
            for name, term in self.terms.items()
            if name not in unsaid and term.detected
        ]
        listing = " and ".join(filter(None, [", ".join(added[:-1]), *added[-1:]]))
        return self._approval(f"A power law with {listing}" if added else "A plain power law")

    @property
    def brief(self) -> str:
        """The slope and its error, short enough for a legend."""
        return super().brief if self.adequate else "no single slope"

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain values, ready for JSON.

        Returns
        -------
        dict
            Lags are in its ``lag_unit``. If the fit declines, the slope, its error and the
            spectral index are None.
        """
        seen = self.power_law_range
        withheld = () if self.adequate else ("slope", "slope_error", "spectral_index")
        return {
            **super().to_dict(),
            **dict.fromkeys(withheld),
            "p_value": self.p_value,
            "adequate": self.adequate,
            "verdict": self.verdict,
            "notes": list(self.notes),
            "terms": {
                name: {
                    "size": float(term.size.value),
                    "error": float(term.error.value),
                    "unit": str(term.size.unit),
                    "known": term.known,
                    "probability": term.probability,
                    "meaning": term.meaning,
                }
                for name, term in self.terms.items()
            },
            "power_law_range": None if seen is None else seen.value.tolist(),
            "stretches": [stretch.to_dict() for stretch in self.stretches],
        }

    def __str__(self) -> str:
        return for_stdout("\n".join([self.verdict, *self.notes, *self._details()]))

    def _details(self) -> list[str]:
        if self.adequate:
            details = [f"{name.replace('_', ' ')}: {term}" for name, term in self.terms.items()]
            if (seen := self.power_law_range) is not None:
                details.insert(
                    0, f"the power law is seen from {seen[0].value:.4g} to {seen[1]:.4g}"
                )
        else:
            details = [
                f"straight from {line.lag_range[0].value:.4g} to {line.lag_range[1]:.4g}: "
                f"{line.brief}"
                for line in self.stretches
            ]
        return [self._headline(), *(f"  {detail}" for detail in details)]

    def _numbers(self) -> str:
        return super()._numbers() if self.adequate else self.brief


def _with_exponent(value: float, error: float) -> str:
    """Write a value and its error with one power of ten, if they need any."""
    power = math.floor(math.log10(value)) if value > 0 else 0
    if -3 <= power <= 3:
        return with_error(value, error)
    return f"({with_error(value / 10**power, error / 10**power)})e{power:+03d}"


_IN_WORDS = {
    "smoothing": "smoothing",
    "large_scale_loss": "a loss of large scales",
    "pixel_noise": "pixel noise",
    "white_through_beam": "a white term through the beam",
    "outer_scale": "an outer scale",
    "smooth_part": "a smooth part",
    "noise_floor": "a rescaled noise floor",
}
_KNOWN_IN_WORDS = {"smoothing": "the beam", "noise_floor": "the noise floor"}
