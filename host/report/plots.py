"""Plots in one style, as PNG bytes. For other kinds, draw on `new_axes()` and finish with `axes_png()`."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray

PALETTE = ("#c2410c", "#0f766e", "#4338ca", "#a16207", "#be185d", "#475569")
#: Inks for a panel's colours, by their letters.
COLOUR_INKS = {"r": "#dc2626", "g": "#16a34a", "b": "#2563eb", "w": "#64748b", "y": "#334155"}
_INK = "#334155"
_HEAT_MAP_SIDE = 960


def new_axes(x_label: str = "", y_label: str = "") -> Axes:
    axes = Figure(figsize=(5.6, 3.4), dpi=140, layout="constrained").add_subplot()
    axes.set_prop_cycle(color=PALETTE)
    axes.set_xlabel(x_label, color=_INK, parse_math=False)
    axes.set_ylabel(y_label, color=_INK, parse_math=False)
    axes.tick_params(which="both", colors=_INK, labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#94a3b8")
    axes.grid(color="#e2e8f0", linewidth=0.8)
    axes.set_axisbelow(True)
    return axes


def axes_png(axes: Axes) -> bytes:
    """The finished plot, with a legend if more than one thing on it has a label."""
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend(frameon=False, fontsize=9, labelcolor=_INK)
    figure, file = axes.get_figure(), io.BytesIO()
    assert isinstance(figure, Figure)
    figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def line_plot(
    x: ArrayLike,
    lines: Mapping[str, ArrayLike],
    x_label: str,
    y_label: str,
    *,
    log_y: bool = False,
    inks: Sequence[str] = PALETTE,
) -> bytes:
    """One line for each label. Few points are marked."""
    axes = new_axes(x_label, y_label)
    for index, (label, y) in enumerate(lines.items()):
        marker = "o" if np.size(x) <= 24 else ""
        axes.plot(x, y, label=label, color=inks[index % len(inks)], marker=marker, markersize=3.5)
    if log_y and any((np.asarray(y) > 0).any() for y in lines.values()):
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    return axes_png(axes)


def histogram(samples: Mapping[str, ArrayLike], x_label: str, *, inks: Sequence[str] = PALETTE) -> bytes:
    """Outlines on shared bins, with counts on a log scale so that the tails show."""
    axes = new_axes(x_label, "count")
    finite = {label: np.asarray(values)[np.isfinite(values)] for label, values in samples.items()}
    edges = np.histogram_bin_edges(np.concatenate(list(finite.values())).astype(np.float64), 80)
    for index, (label, values) in enumerate(finite.items()):
        axes.stairs(np.histogram(values, edges)[0], edges, label=label, color=inks[index % len(inks)])
    if any(values.size for values in finite.values()):
        axes.set_yscale("log")
    return axes_png(axes)


def heat_map(
    values: NDArray[np.floating],
    label: str,
    *,
    limit: float | None = None,
    size: tuple[int, int] | None = None,
) -> bytes:
    """Signed values shaped (height, width), on a scale of ±`limit`. NaN is black.

    `size` is the panel's width and height, where `values` is only a sample of it.
    """
    height, width = values.shape
    # Picking pixels, where averaging would hide the very grain that is to be shown.
    shown = values[:: -(-height // _HEAT_MAP_SIDE), :: -(-width // _HEAT_MAP_SIDE)]
    width, height = size or (width, height)
    if limit is None:
        sizes = np.abs(shown[np.isfinite(shown)])
        limit = float(np.percentile(sizes, 99.5)) if sizes.size else 0
    limit = limit or 1
    axes = new_axes()
    axes.grid(False)
    image = axes.imshow(
        shown,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        interpolation="nearest",
        extent=(0, width, height, 0),
        aspect="equal" if 1 / 4 <= width / height <= 4 else "auto",
    )
    image.set_cmap(image.get_cmap().with_extremes(bad="black"))
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.8)
    bar.set_label(label, color=_INK, parse_math=False)
    bar.ax.tick_params(colors=_INK, labelsize=9)
    return axes_png(axes)
