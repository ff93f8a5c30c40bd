"""Text on figures: quantities with their units, users' names, and legends."""

import re
import textwrap
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path

from ringfisher.report.figures.style import FONT, FONT_SIZE

# In inches: a line of text, and what a legend puts beside each entry.
LINE_HEIGHT, _LEGEND_KEY = 0.14, 0.35
# Less than the mean width of a character in any ordinary text, in inches.
_NARROW = 0.05
_FONT = FontProperties(family=[FONT], size=FONT_SIZE)


def with_unit(quantity: str, unit: str) -> str:
    """`unit` is written as in the stores, such as "arcsec-2". A pure number shows none."""
    if unit == "1":
        return quantity
    typeset = re.sub(r"-?\d+", r"$^{\g<0>}$", unit)
    return f"{quantity} [{typeset}]"


def scientific(value: float) -> str:
    """Such as 3 × 10⁸, to go between dollar signs."""
    digits, exponent = f"{value:.2e}".split("e")
    factor = "" if digits == "1.00" else rf"{float(digits):g} \times "
    return f"{factor}10^{{{int(exponent)}}}"


def chi2(value: float) -> str:
    return f"{value:.2f}" if value < 100 else f"{value:.3g}"


def notice(axes: Axes, text: str) -> None:
    """Says why a panel is empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.35")


def literal(name: str, width: float) -> str:
    """A user's text in lines of at most `width` inches. Draw it with `parse_math=False`.

    A character that the font lacks is spelt as its code point, since all would be the same box.
    """
    glyphs = get_font(findfont(_FONT)).get_charmap()
    text = "".join(c if ord(c) in glyphs else f"<U+{ord(c):04X}>" for c in name)
    for columns in range(min(len(text), int(width / _NARROW)), 0, -1):
        wrapped = textwrap.fill(text, columns)
        if _width(wrapped) <= width:
            return wrapped
    return text


def legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """The labels of `handles`, literally, above the panels. The figure grows to make room."""
    texts = [str(handle.get_label()) for handle in handles]
    widths, room = [_width(text) + _LEGEND_KEY for text in texts], figure.get_figwidth()
    columns = len(texts) if sum(widths) <= room else max(1, int(room // max(widths)))
    # The texts go in afterwards, because a legend drops those that start with an underscore.
    box = figure.legend(handles, [" "] * len(texts), loc="outside upper center", ncols=columns)
    for label, text in zip(box.get_texts(), texts, strict=True):
        label.set(text=text, parse_math=False)
    figure.set_figheight(figure.get_figheight() + box.get_window_extent().height / figure.dpi)


def _width(text: str) -> float:
    """Of the longest line, in inches."""
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, _FONT, ismath=False)[0] for line in text.split("\n")) / 72
