"""What all results share: how they are built, printed, shown in a notebook and written."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

from astropy.table import QTable

from .._base.encoding import for_stdout
from .._base.records import ReadOnlyDict
from ..findings import Finding, Message, ranked
from .formats import write_table
from .text import Layout, layout_html, layout_text, printable


class Result(ABC):
    """A result that cannot be changed.

    A new kind sets ``_title`` and ``_source`` and supplies ``_columns``. It is built by ``_of``
    from a record with ``meta`` and ``findings``. The other private methods may be overridden.
    """

    __slots__ = ("_record",)
    _record: Any
    _title: ClassVar[str]
    _source: ClassVar[str]  # the functions that make one

    def __init__(self) -> None:
        raise TypeError(f"results of this kind come from {self._source}")

    @classmethod
    def _of(cls, record: Any) -> Self:
        result = object.__new__(cls)
        result._record = record
        return result

    @property
    def meta(self) -> Mapping[str, Any]:
        """What was used, in words: source, HDU, weights, mask, unit, pixel scale, beam, filter."""
        return ReadOnlyDict(self._record.meta)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was found to stand in the way of this result, gravest first."""
        return ranked(self._record.findings)

    def to_table(self) -> QTable:
        """Return the result as a table.

        Returns
        -------
        astropy.table.QTable
            The table, with `meta` as its own.
        """
        return QTable(self._columns(), meta=dict(self.meta))

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save `to_table` as ECSV, FITS or CSV.

        Parameters
        ----------
        path : path-like
            The file; its suffix tells the format. It appears only once it is complete.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        write_table(self.to_table(), path, overwrite)

    @abstractmethod
    def _columns(self) -> Mapping[str, Any]:
        """Return the columns of `to_table`, by name."""

    def _layout(self) -> Layout:
        """Return the table that a reader is shown."""
        return Layout(self._columns())

    def _summary(self) -> str:
        """Return what follows the name of the class in the repr."""
        return f": {len(self.to_table())} rows"

    def _heading(self) -> str:
        return getattr(self, "label", None) or self._title

    def __repr__(self) -> str:
        return for_stdout(f"<{type(self).__name__}{self._summary()}>")

    def __str__(self) -> str:
        findings = "".join(f"  {printable(finding)}\n" for finding in self.findings)
        heading = printable(self._heading())
        return for_stdout(f"{heading}\n{findings}" + "\n" * bool(findings) + details_text(self))

    def _repr_html_(self) -> str:
        return layout_html(self._layout(), self.meta, self._heading(), self.findings)


def details_text(result: Result) -> str:
    """Lay out what a result rests on, and its table."""
    return layout_text(result._layout(), result.meta)


def lags_in_words(lags: Any) -> str:
    """Give the number and the span of some lags, for a repr."""
    return f"{len(lags)} lags from {lags.min().value:.3g} to {lags.max():.4g}"


def of_part(prefix: str, findings: Iterable[Finding]) -> list[Finding]:
    """Put before each finding the part of the input that it speaks of."""
    return [
        Finding(
            finding.code,
            finding.severity,
            Message("{}{}", prefix, finding.observation),
            finding.advice,
            remedy=finding.remedy,
            **finding.facts,
        )
        for finding in findings
    ]
