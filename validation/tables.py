"""Tables that read well both on a terminal and in the manual."""


def table(names, rows):
    """Lay out a simple reStructuredText table."""
    cells = [[str(cell) for cell in row] for row in (names, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    head, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    rule = "  ".join("=" * width for width in widths)
    return "\n".join([rule, head, rule, *body, rule])
