"""What stands in for a figure whose lens has no results."""

from matplotlib.figure import Figure

from ringfisher.report.figures import labels, style

MARGIN = 0.3  # inches


def draw(text: str) -> Figure:
    lines = labels.literal(text, style.TWO_COLUMNS - 2 * MARGIN)
    height = 2 * MARGIN + labels.LINE_HEIGHT * len(lines.splitlines())
    figure = Figure((style.TWO_COLUMNS, height))
    figure.text(MARGIN / style.TWO_COLUMNS, 0.5, lines, va="center", parse_math=False)
    return figure
