"""Line charts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import LogLocator, MaxNLocator, ScalarFormatter, StrMethodFormatter

from geovc.plot.colours import INK, SHORE, Ramp
from geovc.plot.fonts import drawable, with_fallback_fonts
from geovc.plot.furniture import axes, literal

BLUE = "#2a6f97"


def chart(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = axes(ax)
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    for formatter in (ax.xaxis.get_major_formatter(), ax.yaxis.get_major_formatter()):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-6, 10))
    return ax


def variogram_chart(table: pd.DataFrame, unit: str, ax: Axes | None) -> Axes:
    ax = chart(ax, f"Distance ({unit})", "Semivariance")
    ax.plot(table["residual"], ":", color=SHORE, label="residuals")
    ax.plot(table["corrected"], "o", color=BLUE, markersize=3.5, label="residuals, corrected for the fit")
    ax.plot(table["model"], color=INK, label="model")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False, loc="lower right")
    return ax


@with_fallback_fonts
def moran_chart(scores: Any, lags: Any, slope: float, name: str, title: str, ax: Axes | None) -> Axes:
    """Standard scores against their neighbours' mean, with the line whose slope is Moran's I."""
    ax = chart(ax, f"{name} (standard deviations from the mean)", "Mean of the neighbours")
    ax.axhline(0, color=SHORE, linewidth=0.8)
    ax.axvline(0, color=SHORE, linewidth=0.8)
    scale = np.clip(np.sqrt(300 / len(scores)), 0.15, 1)
    ax.scatter(scores, lags, s=20 * scale, color=BLUE, alpha=0.2 + 0.5 * scale, linewidths=0)
    ends = np.array([scores.min(), scores.max()])
    ax.plot(ends, lags.mean() + slope * ends, color=INK)
    corners = {"high-high": (1, 1), "low-high": (0, 1), "low-low": (0, 0), "high-low": (1, 0)}
    for label, (right, top) in corners.items():
        sides: dict[str, Any] = {"ha": "right" if right else "left", "va": "top" if top else "bottom"}
        ax.text(0.01 + 0.98 * right, 0.01 + 0.98 * top, label, transform=ax.transAxes, color=SHORE, size=8, **sides)
    ax.margins(y=0.1)
    ax.set_title(literal(title), loc="left")
    return ax


@with_fallback_fonts
def band_chart(
    at: Any, values: Any, errors: Any, xlabel: str, ylabel: str, ax: Axes | None, shade: float = 0.2, **style: Any
) -> Axes:
    """A curve with its pointwise 95% band."""
    ax = chart(ax, xlabel, ylabel)
    draw_band(ax, at, values, errors, shade, **style)
    return ax


def draw_band(ax: Axes, at: Any, values: Any, errors: Any, shade: float = 0.2, **style: Any) -> None:
    (line,) = ax.plot(at, values, **style)
    if isinstance(at, pd.DatetimeIndex):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    margin = 1.96 * errors
    ax.fill_between(at, values - margin, values + margin, color=line.get_color(), alpha=shade, linewidth=0)


@with_fallback_fonts
def interval_chart(rows: dict[str, Any], title: str, ax: Axes | None) -> Axes:
    """Estimates with their 95% intervals, from an estimate and a standard error by name."""
    ax = chart(ax, "", "")
    values, errors = np.transpose(list(rows.values()))
    ax.errorbar(values, range(len(rows)), xerr=1.96 * errors, fmt="o", color=BLUE)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(range(len(rows)), [drawable(literal(name)) for name in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_title(literal(title), loc="left")
    return ax


@with_fallback_fonts
def search_chart(scores: pd.Series, interval: tuple[float, float], xlabel: str, title: str, ax: Axes | None) -> Axes:
    """Plot a selection criterion near its minimum, with the 95% interval."""
    ax = chart(ax, xlabel, str(scores.name))
    near = scores[scores <= max(scores.min() + 40, scores.nsmallest(5).max(), scores.quantile(0.75))]
    ax.plot(scores[near.index[0] : near.index[-1]], color=BLUE, marker="." if len(near) < 100 else "")
    label = f"95% interval: {interval[0]:,.5g} to {interval[1]:,.5g}"
    ax.axvspan(*interval, color=BLUE, alpha=0.12, linewidth=0, label=label)
    ax.axvline(scores.idxmin(), color=INK, linewidth=0.8, label=f"best: {scores.idxmin():,.5g}")
    ax.set_title(literal(title), loc="left")
    ax.legend(frameon=False)
    return ax


@with_fallback_fonts
def heat_chart(x: Any, y: Any, values: Any, xlabel: str, ylabel: str, title: str, ax: Axes | None) -> Axes:
    ax = chart(ax, xlabel, ylabel)
    ramp = Ramp.of(values)
    ax.figure.colorbar(ax.pcolormesh(x, y, values, cmap=ramp.palette, norm=ramp.scale), ax=ax, extend=ramp.ends)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]) if len(y) > 1 else None)
    ax.set_title(literal(title), loc="left")
    return ax


def hatch_unclear(ax: Axes, x: Any, y: Any, values: Any, errors: Any) -> None:
    """On a heat chart, hatch the cells whose 95% interval holds zero."""
    insignificant = np.ma.masked_where(np.abs(values) > 1.96 * errors, values)
    if insignificant.count():
        ax.pcolor(x, y, insignificant, shading="nearest", hatch="///", facecolor="none", edgecolor=SHORE, linewidth=0)
    ax.set_title("Hatched where the 95% interval holds zero", loc="right", fontsize=8, color=SHORE)


def curve_chart(
    at: Any, values: Any, errors: Any, seen: Any, xlabel: str, ylabel: str, ax: Axes | None, *, log: bool = False
) -> Axes:
    """A smooth term with its band, and ticks at `seen`, where the data lie."""
    ax = band_chart(at, values, errors, xlabel, ylabel, ax, color=BLUE)
    ax.axhline(0, color=SHORE, linewidth=0.8, zorder=0)
    ax.vlines(seen, 0, 0.025, transform=ax.get_xaxis_transform(), color=INK, linewidth=0.5, alpha=0.6)
    return with_log_axis(ax) if log else ax


def with_log_axis(ax: Axes, side: str = "x") -> Axes:
    ax.set(**{f"{side}scale": "log"})
    axis = ax.xaxis if side == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter("" if high > 4 * low else StrMethodFormatter("{x:,.10g}"))
    return ax


def mark_percentages(ax: Axes, ylabel: str) -> None:
    """Label differences in a logarithm as the changes in percent that they stand for."""
    ax.set_yticks(*_percentages(*ax.get_ylim()))
    ax.set_ylabel(literal(ylabel))


def mark_colours_in_percent(ax: Axes, title: str) -> None:
    """The same for the colours of a heat chart."""
    mesh: Any = ax.collections[0]
    places, labels = _percentages(*mesh.get_clim())
    mesh.colorbar.set_ticks(places, labels=labels)
    ax.set_title(literal(title), loc="left")


def _percentages(least: float, greatest: float) -> tuple[Any, list[str]]:
    """Round changes in percent within a range of logarithms: their places, and their labels."""
    low, high = np.exp(np.clip([least, greatest], -5, 5))
    if high > 4 * low:
        marks = np.array([-90, -75, -50, -25, 0, 50, 100, 200, 400, 900])
    else:
        marks = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(100 * (low - 1), 100 * (high - 1)))
    marks = marks[(1 + marks / 100 >= low) & (1 + marks / 100 <= high)].round(8)
    return np.log1p(marks / 100), [f"{mark:+g}%".replace("-", "−") if mark else "0" for mark in marks]


@with_fallback_fonts
def curves_chart(curves: dict[str, pd.DataFrame], title: str, ylabel: str, ax: Axes | None) -> Axes:
    """Several curves with their bands, from each one's `estimate` and `se`. `title` is the legend's."""
    ax = chart(ax, str(next(iter(curves.values())).index.name), ylabel)
    for name, table in curves.items():
        draw_band(ax, table.index, table["estimate"], table["se"], 0.15, label=drawable(literal(name)))
    ax.axhline(0, color=SHORE, linewidth=0.8, zorder=0)
    ax.legend(title=drawable(literal(title)), frameon=False)
    return ax


@with_fallback_fonts
def gradient_chart(
    at: Any, values: Any, means: pd.Series, errors: pd.Series, xlabel: str, ylabel: str, ax: Axes | None
) -> Axes:
    """A dot for each site, under a line through their means with its 95% band."""
    ax = chart(ax, xlabel, ylabel)
    ax.plot(at, values, ".", color=SHORE, markersize=2.5, label="A site")
    draw_band(ax, means.index, means, errors, 0.25, color=BLUE, marker="o", markersize=4, label="Mean of a ring")
    ax.legend(frameon=False)
    return ax


@with_fallback_fonts
def components_chart(functions: pd.DataFrame, shares: pd.Series, xlabel: str, ax: Axes | None) -> Axes:
    ax = chart(ax, xlabel, "Eigenfunction")
    ax.axhline(0, color=SHORE, linewidth=0.8)
    for number, values in functions.items():
        ax.plot(values, label=f"{number}: {shares[number]:.1%}")
    ax.legend(title="Share of variance", frameon=False)
    return ax


def event_chart(lines: dict[str, pd.DataFrame], xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Each table's `estimate` by period, with its 95% interval, and a line at the event."""
    ax = chart(ax, xlabel, ylabel)
    for number, (name, table) in enumerate(lines.items()):
        at = table.index + 0.4 * ((number + 0.5) / len(lines) - 0.5)
        ax.errorbar(at, table["estimate"], 1.96 * table["se"], fmt="o", markersize=4, linewidth=1.2, label=name)
    ax.axhline(0, color=SHORE, linewidth=0.8, zorder=0)
    ax.axvline(-0.5, color=INK, linewidth=0.8, linestyle="--", zorder=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(lines), 3), fontsize=9)
    return ax


@with_fallback_fonts
def border_chart(table: pd.DataFrame, sides: tuple[str, str], xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Means by signed distance with their 95% intervals, and a straight line through those on each side."""
    ax = chart(ax, xlabel, ylabel)
    for side, name, place in zip((table[table.index < 0], table[table.index > 0]), sides, (0.25, 0.75), strict=True):
        ax.errorbar(side.index, side["estimate"], 1.96 * side["se"], fmt="o", color=BLUE, markersize=4, linewidth=1.2)
        ax.text(place, 1.01, drawable(literal(name)), transform=ax.transAxes, ha="center", va="bottom", color=SHORE)
        if len(side) > 2:
            ends = np.array([0, side.index[np.abs(side.index).argmax()]])
            ax.plot(
                ends, np.polyval(np.polyfit(side.index, side["estimate"], 1, w=np.sqrt(side["sales"])), ends), color=INK
            )
    ax.axvline(0, color=INK, linewidth=0.8, linestyle="--", zorder=0)
    return ax
