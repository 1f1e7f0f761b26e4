"""The figures of a multilevel study: its corrections by level, and its cost against tolerance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep.analysis.complexity import Complexity, complexity
from sweep.analysis.labels import Label, Labels
from sweep.analysis.levels import Hierarchy
from sweep.analysis.sampling import grouped, spread
from sweep.base.arrays import Array
from sweep.figures import canvas
from sweep.figures.guides import draw_guides
from sweep.figures.lettering import NORMAL, height_of, lettering
from sweep.figures.selection import MOST_FIGURES, Drawing, Selection
from sweep.figures.styles import Style
from sweep.figures.words import MISSING, fixed, listing, slug

Entry = tuple[str, Artist]

_LEAST_PANEL_WIDTH = 2.2  # inches
_MOST_PANELS = 6  # for methods, each of which has one to itself
_MOST_LINES = 5  # for tolerances, in a panel of points by level
_ALONE: dict[str, Any] = {"linestyle": "-", "linewidth": 0.6, "marker": ""}  # a level by itself


def against_level(shown: Selection) -> Iterator[Drawing]:
    return _drawings(shown, "levels", draw_levels)


def against_tolerance(shown: Selection) -> Iterator[Drawing]:
    return _drawings(shown, "cost", draw_cost)


def _drawings(shown: Selection, name: str, draw: Any) -> Iterator[Drawing]:
    every = (own for own in shown.results.levels.hierarchies if own.method in shown.methods)
    groups = grouped((own for own in every if own.depth), lambda own: (own.model, own.K))
    for (model, K), methods in spread(list(groups.items()), MOST_FIGURES):
        title = title_of(methods[0], shown.labels)
        figure = partial(draw, methods, shown.styles, shown.labels)
        ending = f"-k{K:g}" if shown.labels.strike(methods[0].cells[0]) else ""
        yield Drawing(
            f"{name}-{slug(model + ending)}", title, figure(), partial(figure, canvas.COLUMN)
        )


def title_of(levels: Hierarchy, labels: Labels) -> Label:
    first, last = levels.cells[0], levels.cells[-1]
    d = f"d = {first.d}" + (f" to {last.d}" if last.d != first.d else "")
    name = labels.hierarchy(first.model, int(levels.levels[0]))
    return Label(", ".join(filter(None, [name, d, labels.strike(first)])))


def draw_levels(
    methods: Sequence[Hierarchy],
    styles: Mapping[str, Style],
    labels: Labels,
    width: float | None = None,
) -> Figure:
    """The corrections' means, variances and kurtosis, and for each method their errors in n."""

    def fits(name: str) -> str:
        found = [fixed(own.rates[name].value) for own in methods[:3]]
        return f"$\\{name}$ = {', '.join(found)}" if set(found) != {MISSING} else ""

    broken = sorted({level for own in methods for level in own.broken})
    alarm = f"\nno telescoping at level {listing(list(map(str, broken)))}" if broken else ""
    headings = [fits("alpha") + alarm, fits("beta"), ""]
    headings += [labels.method(own.method) for own in methods[:_MOST_PANELS]]
    figure, panels = _panels(headings, width)
    columns = {"mean": "|mean|", "variance": "variance", "kurtosis": "kurtosis"}
    for axes, (name, label) in zip(panels, columns.items(), strict=False):
        for own in methods:
            _draw_moment(axes, own, name, styles[own.method])
        _frame(axes, "level", label)
    shades: list[Entry] = []
    for axes, own in zip(panels[3:], methods, strict=False):
        shades = _draw_errors(axes, own, max(int(other.levels[-1]) for other in methods)) or shades
    entries = _method_entries(methods, styles, labels)
    if any(np.isfinite(own["fine_mean"]).any() for own in methods):
        entries.append(("the level's own values", Line2D([], [], color=canvas.GREY, **_ALONE)))
    entries.append(("left out of the fit", canvas.hollow_marker()))
    canvas.entitle(figure, title_of(methods[0], labels))
    canvas.add_legend(figure, entries + spread(shades, 4))
    return figure


def _draw_moment(axes: Axes, own: Hierarchy, name: str, style: Style) -> None:
    """Level 0 is no difference, so it is not joined to the corrections."""
    values, levels = _positive(np.abs(own[f"correction_{name}"])), own.levels
    axes.plot(
        levels[levels > 0], values[levels > 0], label=own.method, **canvas.line_properties(style)
    )
    hollow = levels == 0
    if name != "kurtosis":
        rate, se = (
            ("alpha", "correction_se") if name == "mean" else ("beta", "correction_variance_se")
        )
        hollow = ~own.rates[rate].fitted
        ends = np.maximum(values - 2 * own[se], values / 1e3), values + 2 * own[se]
        axes.vlines(levels, *ends, color=style.colour, linewidth=0.6)
        axes.plot(levels, _positive(np.abs(own[f"fine_{name}"])), color=style.colour, **_ALONE)
    axes.plot(levels[hollow], values[hollow], **canvas.marker_properties(style, name != "kurtosis"))


def _draw_errors(axes: Axes, own: Hierarchy, finest: int) -> list[Entry]:
    """Each level's standard deviation against n, from dark to light; and the legend's entries."""
    entries: list[Entry] = []
    errors = _positive(own["rmse"])
    for level, rmse in zip(own.levels, errors, strict=True):
        if (there := np.isfinite(rmse)).any():
            (line,) = axes.plot(own.n[there], rmse[there], **_shaded(level, finest))
            entries.append((f"level {level}", line))
    n = np.broadcast_to(own.n, errors.shape)[np.isfinite(errors)].astype(float)
    if len(set(n)) > 1:
        draw_guides(axes, n, errors[np.isfinite(errors)], np.empty(0))
    _frame(axes, "$n$", "standard deviation", 2 if (np.log2(own.n) % 1 == 0).all() else 10)
    return entries


def draw_cost(
    methods: Sequence[Hierarchy],
    styles: Mapping[str, Style],
    labels: Labels,
    width: float | None = None,
) -> Figure:
    """Cost against tolerance, beside a single level's; and each method's points by level."""
    found = [(own.method, complexity(own)) for own in methods]
    reached = [(method, own) for method, own in found if own.allocations]
    exponents = ", ".join(fixed(own.exponent) for _, own in reached[:3])
    headings = [f"exponent {exponents}" if reached else "no tolerance is within reach"]
    headings += [labels.method(method) for method, _ in reached[:_MOST_PANELS]]
    figure, panels = _panels(headings, width)
    for method, own in reached:
        _draw_costs(panels[0], own, method, styles[method])
    _frame(panels[0], "tolerance (RMSE)", "cost", 10)
    for axes, (_, own) in zip(panels[1:], reached, strict=False):
        chosen = spread(own.allocations, _MOST_LINES)
        for place, allocation in enumerate(chosen):
            label = f"{allocation.tolerance:g}"
            axes.plot(
                allocation.n, label=label, **_shaded(len(chosen) - 1 - place, len(chosen) - 1)
            )
        _frame(axes, "level", "$n$", up=2)
        small = {"fontsize": 6, "title_fontsize": 6, "labelspacing": 0.2, "handlelength": 1.2}
        axes.legend(title="tolerance", frameon=False, loc="upper right", **small)
    entries = _method_entries(
        [own for own in methods if own.method in dict(reached)], styles, labels
    )
    if reached:
        entries.append(("a single level", Line2D([], [], color=canvas.GREY, **_ALONE)))
    if any(a.is_extrapolated for _, own in reached for a in own.allocations):
        entries.append(("with n extrapolated", canvas.hollow_marker()))
    canvas.entitle(figure, title_of(methods[0], labels))
    canvas.add_legend(figure, entries)
    return figure


def _draw_costs(axes: Axes, own: Complexity, method: str, style: Style) -> None:
    tolerances, costs, alone, beyond = np.array(
        [(a.tolerance, a.cost, a.single_level_cost, a.is_extrapolated) for a in own.allocations]
    ).T
    axes.plot(tolerances, costs, label=method, **canvas.line_properties(style))
    axes.plot(tolerances, alone, color=style.colour, **_ALONE)
    axes.plot(tolerances[beyond > 0], alone[beyond > 0], **canvas.marker_properties(style, True))


def _panels(headings: Sequence[str], width: float | None) -> tuple[Figure, list[Axes]]:
    width = width or (canvas.WIDTH if headings[1:] else canvas.COLUMN)
    most = min(max(1, int(width / _LEAST_PANEL_WIDTH)), 2 if len(headings) == 4 else 3)
    columns = min(len(headings), most)
    rows = math.ceil(len(headings) / columns)
    figure = canvas.sheet(width, rows * max(2.2, 0.7 * width / columns))
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(headings))]
    texts = [lettering(Label(text.strip()), NORMAL, width / columns - 0.6) for text in headings]
    for axes, text in zip(panels, texts, strict=True):
        canvas.head(axes, text)
    canvas.grow(figure, rows * max((height_of(text) for text in texts if text["text"]), default=0))
    return figure, panels


def _frame(axes: Axes, across: str, label: str, base: int | None = None, up: int = 10) -> None:
    """Scales, limits and ticks for what has been drawn. With no `base`, x counts levels."""
    canvas.tidy(axes)
    axes.set_xlabel(across, fontsize=NORMAL, labelpad=2)
    axes.set_ylabel(label, fontsize=NORMAL)
    points = np.vstack([np.empty((0, 2)), *(np.asarray(line.get_xydata()) for line in axes.lines)])
    x, y = points[np.isfinite(points).all(axis=1)].T
    if not len(x):
        axes.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
        axes.text(0.5, 0.5, "nothing to draw", ha="center", color=canvas.GREY, size=NORMAL)
        return
    limits = canvas.padded(y.min(), y.max(), 0.07)
    axes.set(yscale="log", ylim=limits)
    canvas.mark_powers(axes.yaxis, up, limits, 7)
    if base:
        limits = canvas.padded(x.min(), x.max())
        axes.set(xscale="log", xlim=limits)
        canvas.mark_powers(axes.xaxis, base, limits, 5)
    else:
        axes.set_xlim(x.min() - 0.4, x.max() + 0.4)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))


def _shaded(place: int, last: int) -> dict[str, Any]:
    colour = colormaps["viridis"](0.88 * place / max(last, 1))
    return {"color": colour, "linewidth": 1.0, "marker": "o", "markersize": 2.2}


def _method_entries(
    methods: Sequence[Hierarchy], styles: Mapping[str, Style], labels: Labels
) -> list[Entry]:
    return [
        (labels.method(own.method), Line2D([], [], **canvas.line_properties(styles[own.method])))
        for own in methods
    ]


def _positive(values: Array) -> Array:
    """With NaN for what a logarithmic axis has no place for."""
    return np.where(values > 0, values, np.nan)
