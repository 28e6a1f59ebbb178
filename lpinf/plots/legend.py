"""A figure's note and legend, which stand under the axes so that they cover no data."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from lpinf.report.latex_text import escape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The gid of the note, by which a user can find it.
NOTE = "lpinf-note"
# In points: the space above the note and the legend, and that which a subplot's title needs.
_PAD, _TITLE = 4, 20
# Axes narrower than this, in inches, take smaller type.
_NARROW = 4.0
# The letters that a legend's line or marker takes.
_HANDLE = 4
# The least share of its row's height that a subplot keeps.
_LEAST_SHARE = 0.25


def as_text(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it for its underscore."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return "\n".join(map(escape, text.splitlines()))
    escaped = text.replace("$", r"\$") if rcParams["text.parse_math"] else text
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def wrapped(text: str, axes: Axes, size: float, indent: int = 0) -> str:
    """Break a text in type of `size` points into lines that fit the axes, less `indent` letters."""
    # A letter is about half as wide as the type is high.
    letters = axes.bbox.width / axes.figure.dpi * 72 / (0.52 * size)
    wrapper = textwrap.TextWrapper(
        max(int(letters) - indent, 20), break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.splitlines()))


def twins(axes: Axes) -> list[Axes]:
    """Return other axes in the same place, as twinx makes them."""
    place, siblings = axes.get_position().bounds, axes.get_shared_x_axes().get_siblings(axes)
    return [one for one in siblings if one is not axes and one.get_position().bounds == place]


def _entry(handle: Any, label: str) -> tuple[str, Any]:
    """Return what a reader tells an entry by: its label, and for a line its colour and dashes."""
    from matplotlib.colors import to_hex
    from matplotlib.lines import Line2D

    is_line = isinstance(handle, Line2D)
    return label, (to_hex(handle.get_color()), handle.get_linestyle()) if is_line else None


def _new_entries(axes: Axes, curves: list[str], shared: set[str]) -> list[tuple[Any, str]]:
    """Return handles and labels, curves first, less any of `shared` that another subplot has."""
    legends = (other.get_legend() for other in axes.figure.axes if other is not axes)
    explained = {
        _entry(handle, label)
        for legend in filter(None, legends)
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=False)
        if (label := text.get_text().replace("\n", " ")) in shared
    }
    entries = zip(*axes.get_legend_handles_labels(), strict=True)
    new = (entry for entry in entries if _entry(*entry) not in explained)
    return sorted(new, key=lambda entry: entry[1] not in curves)


def _space_below(axes: Axes) -> float:
    """Return the pixels from the foot of the axes to the subplot below, or the figure's edge."""
    box, others = axes.bbox, (other.bbox for other in axes.figure.axes)
    tops = (one.y1 for one in others if one.y0 < box.y0 - 1 and one.x0 < box.x1 and box.x0 < one.x1)
    return float(box.y0 - max(tops, default=axes.figure.bbox.y0))


def _make_room(axes: Axes, depth: float) -> bool:
    """Free `depth` pixels under a subplot, and tell whether that was possible.

    A layout engine does so itself. Otherwise the figure's margin or the gaps between its rows grow.
    """
    from matplotlib.layout_engine import PlaceHolderLayoutEngine

    figure: Any = axes.figure
    cell, engine = axes.get_subplotspec(), figure.get_layout_engine()
    if cell is None or not isinstance(engine, PlaceHolderLayoutEngine | None):
        return cell is not None
    margins, n_rows, height = figure.subplotpars, cell.get_gridspec().nrows, figure.bbox.height
    bottom, hspace = margins.bottom, margins.hspace
    gap = hspace * (margins.top - bottom) / (n_rows + hspace * (n_rows - 1))
    if cell.is_last_row():
        bottom = max(bottom, depth / height)
    else:
        gap = max(gap, (depth + _TITLE * figure.dpi / 72) / height)
    row = (margins.top - bottom - (n_rows - 1) * gap) / n_rows
    if row > _LEAST_SHARE / n_rows and (engine is None or engine.adjust_compatible):
        figure.subplots_adjust(bottom=bottom, hspace=gap / row)
    return _space_below(axes) > depth - 1


def draw_legend(axes: Axes, note: str, curves: list[str], shared: set[str]) -> None:
    """Draw the note and the legend anew: under the axes, or within them if there is no room.

    Parameters
    ----------
    axes : Axes
    note : str
        Plain text. It is no part of the legend, so it stays if the user draws another.
    curves : list of str
        The labels that come first.
    shared : set of str
        Other labels that, like those, one subplot of a figure may explain for all.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.transforms import offset_copy

    figure: Any = axes.figure.figure
    inches, pad = axes.bbox.width / figure.dpi, _PAD * figure.dpi / 72
    font = FontProperties(size="small" if inches > _NARROW else "x-small")
    size, ours = font.get_size_in_points(), {*shared, *curves}

    def under(pixels: float) -> Any:
        return offset_copy(axes.transAxes, figure, y=-pixels / figure.dpi)

    for old in (text for text in list(axes.texts) if text.get_gid() == NOTE):
        old.remove()
    above = [axes.xaxis.get_tightbbox(), *(twin.get_tightbbox() for twin in twins(axes))]
    depth = axes.bbox.y0 - min((box or axes.bbox).y0 for box in above) + pad
    lines = wrapped(note, axes, size)
    style: dict[str, Any] = {"color": "0.35", "va": "top", "gid": NOTE, "visible": bool(note)}
    text = axes.text(0, 0, as_text(lines), font=font, transform=under(depth), **style)
    depth += text.get_window_extent().height + pad / 2 if note else 0

    entries = _new_entries(axes, curves, ours)
    handles = [handle for handle, _ in entries]
    labels = [wrapped(one, axes, size, _HANDLE) if one in ours else one for _, one in entries]
    for n_columns in range(max(len(entries), 1), 0, -1):
        legend = axes.legend(
            handles,
            labels,
            ncols=n_columns,
            prop=font,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=under(depth),
            edgecolor="none",
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.0,
            handlelength=1.6,
            handletextpad=0.5,
            labelspacing=0.3,
        )
        if legend.get_window_extent().width < 1.05 * axes.bbox.width:
            break
    if not _make_room(axes, depth + legend.get_window_extent().height + pad):
        text.set(position=(0.02, 0.98), transform=axes.transAxes)
        axes.legend(handles, labels, prop=font, edgecolor="none")
