"""Measure how elongated the structure of FITS maps is at each lag, and in which direction."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from .._stats.anisotropy import SIGNIFICANT
from .batch import Outcome, outcomes
from .messages import as_sentence
from .options import add_input_options, add_output_options, add_spectrum_options, add_within_flag
from .outputs import deliver
from .reading import add_image_options, read_map, read_selection
from .report import Report, Writer, figure_writer

USAGE = "MAP.fits [MAP.fits ...] [options]"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("files", nargs="+", metavar="MAP.fits")
    add_image_options(add_input_options(parser))
    add_within_flag(add_spectrum_options(parser))
    add_output_options(parser, ".ecsv, .fits or .csv")


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    several = len(options.files) > 1
    return deliver(outcomes(_work, options), options, several, ("ecsv", "fits", "csv"))


def _work(outcome: Outcome, options: argparse.Namespace, how: dict[str, Any]) -> None:
    analysis = read_map(outcome.path, options)
    within = read_selection(options.within, analysis) if options.within else None
    found = analysis.anisotropy(within=within, **how)
    if options.lag_unit is not None:
        found = found.with_lag_unit(options.lag_unit)
    outcome.reports.append(_AnisotropyReport(Path(outcome.path).name, found))


class _AnisotropyReport(Report):
    def summary(self, options: argparse.Namespace, warned: bool) -> list[str]:
        found = self.result
        own = [f for f in found.findings if f not in found._record.spectrum.findings]
        remarks = [as_sentence(finding) for finding in own]
        if warned:
            step = "read the warning below before you use these directions"
        elif options.plot:
            step = "a few bright objects can set the direction; compare with --transform log"
        else:
            step = "draw the directions with --plot FILE"
        return [*_directions(found), *remarks, f"Next: {step}."]

    def writers(self, options: argparse.Namespace) -> dict[str, Writer]:
        return super().writers(options) | {"plot": figure_writer(self.result.plot, (10.5, 4.6))}


def _directions(found: Any) -> list[str]:
    lags, reliable = found.lags, found.reliable
    if not reliable.any():
        return ["No lag is reliable."]
    clear = reliable & (found.significance > SIGNIFICANT)
    among = np.flatnonzero(clear if clear.any() else reliable)
    told = {among[found.significance[among].argmax()], among[found.degree[among].argmax()]}
    return [
        f"A direction stands out by over {SIGNIFICANT}σ at {clear.sum() or 'none'} of "
        f"{reliable.sum()} reliable lags. Angles run {found.meta['position_angle']} in the "
        f"{found.frame} frame.",
        *(
            f"At {lags[i]:.4g} the degree is {found.degree[i]:.3f} ± {found.degree_error[i]:.3f}, "
            f"along {found.position_angle[i].value:.0f}° ± "
            f"{np.ceil(found.position_angle_error[i].value):.0f}° ({found.significance[i]:.1f}σ)."
            for i in sorted(told, key=lambda i: lags[i])
        ),
    ]
