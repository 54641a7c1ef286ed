"""Boxes of a map, and calls on them that any scheduler can run."""

from collections.abc import Callable
from itertools import product
from typing import Any

Box = tuple[slice, slice]


class Deferred:
    """A call that has not been made yet. Its arguments may be deferred too."""

    __slots__ = ("arguments", "function")

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __call__(self) -> Any:
        """Make the call here and now."""
        return self.function(*(a() if isinstance(a, Deferred) else a for a in self.arguments))


def split_span(span: slice, length: int) -> list[slice]:
    """Cut a span into pieces of ``length``; the last may be shorter."""
    starts = range(span.start, span.stop, length)
    return [slice(start, min(start + length, span.stop)) for start in starts]


def split_box(box: Box, side: int) -> list[Box]:
    """Cut a box into squares, row by row."""
    return list(product(split_span(box[0], side), split_span(box[1], side)))
