"""What the commands make of a spectrum: its fit, its report and its figures."""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .. import DeltaVariance, DeltaVarianceSpectrum, Fit, Robustness
from .._base.encoding import for_stdout
from .._output.text import Layout, table_text
from ..core import prepared_of
from ..exceptions import _warn, collected_findings
from ..findings import Finding, Message, Option, Severity, spelled
from ..io import write_table
from .batch import Outcome
from .messages import FLAGS, as_flag, as_sentence
from .options import model_of, wants_power
from .outputs import deliver
from .reading import read_selection
from .report import Report, Writer, figure_writer, paragraphs, table_values

# Up to this size the variations take some seconds, and are tried without being asked for.
_ORDINARY_PIXELS = 2048**2
_FORMATS = {"slope": ".3f", "slope_error": ".3f", "power": ".5e", "error": ".2e"}


class SpectrumReport(Report):
    """One spectrum and what was found in it."""

    # The fit that the text and the figure show.
    fit: Fit | None = None
    # The plain power law, which JSON holds beside the automatic fit.
    power_law: Fit | None = None
    robustness: Robustness | None = None
    local_slopes: Any = None
    power_spectrum: Any = None
    # The map, if a figure is to show it.
    analysis: DeltaVariance | None = None

    def __init__(self, spectrum: DeltaVarianceSpectrum) -> None:
        super().__init__(str(spectrum.label), spectrum)
        self.peaks = spectrum.peaks()

    @property
    def findings(self) -> Sequence[Finding]:
        """All that stands in the way of the spectrum and of its fit."""
        return [*(self.fit.findings if self.fit else ()), *super().findings]

    def lead(self) -> list[str]:
        """Return ζ with the verdict, the gravest finding beside it, and how robust the slope is."""
        if (fit := self.fit) is None:
            return [*map(str, self.peaks)]
        lines = [f"{fit._result()}."] * (fit.adequate or fit.name != "auto") + [fit.verdict]
        lines += [as_sentence(found.observation) for found in self._unsaid()[:1]]
        return [*map(for_stdout, lines), *([self.robustness._outcome()] if self.robustness else [])]

    def _unsaid(self) -> list[Finding]:
        """Return the fit's findings that its verdict does not tell of."""
        assert self.fit is not None
        return [found for found in self.fit.findings if found not in self.fit._in_verdict()]

    def summary(self, options: argparse.Namespace, warned: bool) -> list[str]:
        """Return the results, and how to go on."""
        return self.lead() + ([f"Next: {_next_step(self, options)}"] if self.fit else [])

    def details(self) -> str:
        """Lay out the fit, its variations, the spectrum, and any other tables."""
        parts = []
        if fit := self.fit:
            # What was found in reading the map follows as warnings.
            notes = [
                f for f in self._unsaid()[1:] if f not in (*self.result.findings, *self.warnings)
            ]
            lines = [*fit._details()[1:], *self.peaks, *(found.observation for found in notes)]
            parts.append(paragraphs(for_stdout(str(line).strip()) for line in lines))
        if check := self.robustness:
            parts.append(paragraphs(map(for_stdout, map(as_sentence, check._record.stripes))))
            layout = check._layout()
            flags = [as_flag(t.option) if t.option else "" for t in check._record.trials]
            parts.append(table_text(Layout({**layout.columns, "repeat it with": flags})))
        tables = [table for table in (self.local_slopes, self.power_spectrum) if table is not None]
        layouts = (
            Layout({**t.columns, "reliable": self.result.reliable}, _FORMATS) for t in tables
        )
        return "\n\n".join(filter(None, [*parts, super().details(), *map(table_text, layouts)]))

    def values(self) -> dict[str, Any]:
        """Return the spectrum and all that was found as values for JSON."""
        spectrum, peak = self.result, self.result.peak()
        auto = self.fit if self.fit and self.fit.name == "auto" else None
        fit = self.power_law if auto else self.fit
        return {
            "lag_unit": str(spectrum.lags.unit),
            "unit": str(spectrum.delta_variance.unit),
            "lags": spectrum.lags.value.tolist(),
            "delta_variance": spectrum.delta_variance.value.tolist(),
            "error": spectrum.error.value.tolist(),
            "noise": None if spectrum.noise is None else spectrum.noise.value.tolist(),
            "reliable": spectrum.reliable.tolist(),
            "fit": fit and fit.to_dict(),
            "fit_check": fit
            and {name: getattr(fit, name) for name in ("p_value", "adequate", "verdict", "notes")},
            "auto_fit": auto and auto.to_dict(),
            "robustness": (check := self.robustness)
            and {"stable": check.stable, "notes": check.notes, **table_values(check.table)},
            "peak": peak
            and {
                "lag": float(peak.lag.value),
                "width": peak.width,
                "width_is_lower_limit": peak.width_is_lower_limit,
                "contrast": list(peak.contrast),
            },
            "peaks": [each.to_dict() for each in self.peaks],
            **{
                name: table_values(table)
                for name in ("local_slopes", "power_spectrum")
                if (table := getattr(self, name)) is not None
            },
        }

    def writers(self, options: argparse.Namespace) -> dict[str, Writer]:
        """Return what writes the spectrum and the power spectrum."""
        writers = super().writers(options)
        if self.power_spectrum is not None:
            writers["power_output"] = partial(write_table, self.power_spectrum)
        return writers


def analyse(
    analysis: DeltaVariance, options: argparse.Namespace, outcome: Outcome, **how: Any
) -> None:
    """Add a map's spectra to an outcome."""
    name = Path(outcome.path).name
    if options.robustness and (options.within or getattr(options, "per_region", False)):
        raise ValueError(
            "--robustness varies a whole map, and does not go with --within or --per-region"
        )
    within = options.within and read_selection(options.within, analysis)
    if getattr(options, "per_region", False):
        if isinstance(within, np.ndarray):
            raise ValueError("--per-region needs a region file, but --within is an image")
        regions = options.within or options.region
        for spectrum in analysis.region_spectra(regions, **how, within=bool(options.within)):
            if len(options.files) > 1:
                spectrum = spectrum.with_label(f"{name} {spectrum.label}")
            examine(spectrum, options, outcome)
        return
    report = examine(analysis.spectrum(**how, within=within, label=name), options, outcome)
    if _wants_robustness(analysis, report, options):
        keys = {name: how[name] for name in ("lags", "workers", "progress")}
        report.robustness = analysis.robustness(lag_range=options.fit_range, **keys)
    if options.plot and options.plot_map and len(options.files) == 1:
        report.analysis = analysis


def _wants_robustness(
    analysis: DeltaVariance, report: SpectrumReport, options: argparse.Namespace
) -> bool:
    if options.robustness is not None:
        return bool(options.robustness)
    alone = len(options.files) == 1 and not options.within and options.scheduler is None
    ordinary = prepared_of(analysis)[0].statistics.count <= _ORDINARY_PIXELS
    return alone and ordinary and report.fit is not None and report.fit.name == "auto"


def examine(
    spectrum: DeltaVarianceSpectrum, options: argparse.Namespace, outcome: Outcome
) -> SpectrumReport:
    """Add a spectrum to an outcome, with its fit. One that fails does not cost the others."""
    if options.lag_unit is not None:
        spectrum = spectrum.with_lag_unit(options.lag_unit)
    report, model = SpectrumReport(spectrum), model_of(options)
    name = f"{spectrum.label}: " * getattr(options, "per_region", False)
    with collected_findings() as report.warnings:
        try:
            if model == "auto":
                _fit_auto(report, options)
            elif model != "none":
                report.fit = spectrum.fit(options.fit_range, model=model)
        except ValueError as error:
            problem = Message("{}no slope: {}", name, error)
            if options.fit or options.fit_range:
                outcome.errors.append(problem)
            else:
                _warn(Finding("no_slope", Severity.GRAVE, problem))
        try:
            if options.local_slopes:
                report.local_slopes = spectrum.local_slopes()
            if wants_power(options):
                report.power_spectrum = spectrum.power_spectrum(
                    subtract_noise=options.subtract_noise, deconvolve_beam=options.deconvolve_beam
                )
        except ValueError as error:
            outcome.errors.append(Message("{}{}", name, error))
    outcome.reports.append(report)
    return report


def _fit_auto(report: SpectrumReport, options: argparse.Namespace) -> None:
    try:
        report.fit = report.result.fit(options.fit_range, model="auto")
    except ValueError:
        if options.fit:
            raise
        # Too few lags for the automatic fit may be enough for a straight line.
        report.fit = report.result.fit()
        return
    if options.json:
        with suppress(ValueError), beside_auto("'fit' in the JSON", "'auto_fit'"):
            report.power_law = report.result.fit(options.fit_range)


@contextmanager
def beside_auto(subject: str, way_out: str) -> Iterator[None]:
    """Reduce a power law's warnings to one, whose way out does not name a model in use."""
    with collected_findings() as doubts:
        yield
    for doubt in doubts[:1]:
        observation = Message("of {}: {}", subject, doubt.observation)
        advice = Message("use {}", way_out)
        _warn(Finding("plain_power_law", Severity.DOUBT, observation, advice, cause=doubt.code))


def _next_step(report: SpectrumReport, options: argparse.Namespace) -> str:
    """Return one step: what the variations have shown to matter, or else the gravest remedy."""
    fit, check = report.fit, report.robustness
    assert fit is not None
    telling = check._record.telling if check else []
    # A grave doubt that stays in the verdict of every such variation must be settled first.
    verdicts = [[f.code for f in trial.fit._in_verdict()] if trial.fit else [] for trial in telling]
    lasting = [
        f for f in fit.findings if f.advice and verdicts and all(f.code in v for v in verdicts)
    ]
    if check and telling and not lasting:
        # Where several steps tell alike, that which removes the cause comes first.
        remedies = [found.remedy for found in fit.findings]
        shown = [found for found in check.findings if found.remedy]
        found = next((f for f in shown if f.remedy in remedies), shown[0])
        look = "" if options.plot else " in --plot FILE"
        return (
            f"{spelled(found, as_flag)} Look at the map{look}, and take that step if it removes "
            "something that is not the sky you study."
        )
    tried = [trial.option for trial in check._record.trials] if check else []
    standing = lasting or fit._in_verdict()
    for found in lasting or fit.findings:
        remedy = found.remedy
        has_flag = remedy and hasattr(options, FLAGS.get(remedy.name, "").replace("-", "_"))
        # What has been tried to no effect is not advised, unless it still stands in the verdict.
        if found.advice and (found in standing or (has_flag and remedy not in tried)):
            step = as_sentence(found.advice)
            if remedy is None or any(isinstance(part, Option) for part in found.advice.parts):
                return step
            return f"{step.removesuffix('.')} ({as_flag(remedy)})."
    # A stretch that sources hold, or that falls as noise does, is nothing to quote.
    stretches = getattr(fit, "stretches", ())
    if stretches := [s for s in stretches if not s.has_sources and s.spectral_index > 1]:
        low, high = max(stretches, key=lambda stretch: stretch.used.sum()).lag_range
        # A little wider than the stretch, so that rounding loses neither end.
        ends = f"{_typed(0.99 * low)} {_typed(1.01 * high)}"
        return (
            f"Quote a slope only with its range; --fit-range {ends} fits the longest straight one."
        )
    if not fit.adequate:
        return "Look at the curve with --plot FILE and --local-slopes, and quote no slope."
    where = "in the figure" if options.plot else "by eye with --plot FILE"
    return f"Check the fit {where}, and quote ζ with its range of lags."


def _typed(lag: u.Quantity) -> str:
    return f"{lag.value:.4g}{lag.unit}".replace(" ", "")


def deliver_spectra(outcomes: Iterable[Outcome], options: argparse.Namespace, several: bool) -> int:
    """Print and save spectra, draw them together, and return the exit status."""
    return deliver(outcomes, options, several, draw_all=_draw_all)


def _draw_all(reports: list[SpectrumReport], options: argparse.Namespace) -> None:
    if options.plot:
        alone = len(reports) == 1
        draw = partial(_draw_alone, reports[0], options) if alone else partial(_overlay, reports)
        figure_writer(draw)(options.plot, options.overwrite)
    powers = [report for report in reports if report.power_spectrum is not None]
    if options.power_plot and powers:
        figure_writer(partial(_draw_powers, powers))(options.power_plot, options.overwrite)


def _draw_alone(report: SpectrumReport, options: argparse.Namespace, figure: Any) -> None:
    from ..plotting import plot_overview

    below = options.plot_below or ("slopes" if options.local_slopes else "residuals")
    plot_overview(
        report.result,
        figure,
        analysis=report.analysis,
        fit=report.fit or False,
        below=None if below == "none" else below,
        unit=report.result.lags.unit,
        top_unit=options.top_unit,
        peaks=options.plot_peaks,
    )


def _overlay(reports: list[SpectrumReport], figure: Any) -> None:
    ax = figure.subplots()
    scaled = all(report.result.pixel_scale is not None for report in reports)
    for report in reports:
        report.result.plot(ax, fit=report.fit, unit=None if scaled else "pix")


def _draw_powers(reports: list[SpectrumReport], figure: Any) -> None:
    from ..plotting import plot_power_spectrum

    ax = figure.subplots()
    for report in reports:
        plot_power_spectrum(report.power_spectrum, ax, label=report.label)
