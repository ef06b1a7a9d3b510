"""The figures of a report, drawn from each run's `Series` (its sampled estimates and measures)."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from nashmesh.games.cournot import market_prices
from nashmesh.report.curves import EFFORTS, MEASURES, best_measure, draw_curves
from nashmesh.report.marks import colour_of, is_marked
from nashmesh.report.series import Series
from nashmesh.report.style import figure, legend_below, styled
from nashmesh.scenario.keys.games import CournotGame
from nashmesh_core.arrays import Array

_HEADROOM = 1e3  # a diverged run's curve is cut off at this many times the highest starting value
_MOST_NAMED = 7
_MOST_TICKS = 30
_MOST_CURVES = 100


@styled
def convergence(
    runs: list[Series], against_time: bool, measures: Iterable[str] = MEASURES
) -> Figure:
    """Draw a panel for each measure, with a line for each run and the faults' rounds shaded."""
    measures = list(measures)
    rows = (len(measures) + 1) // 2
    picture, panels = figure(rows, 2, height=0.6 + 2.4 * rows)
    shaded: dict[str, Patch] = {}
    for axes, measure in zip(panels, measures, strict=True):
        axes.set(title=MEASURES[measure], yscale="log")
        axes.locator_params("x", nbins=6)
        starts = [v for run in runs for v in run.measures[measure][:2] if 0 < v < np.inf]
        ceiling = _HEADROOM * max(starts, default=1.0)
        for number, run in enumerate(runs):
            x = run.seconds if against_time else run.rounds.astype(float)
            _draw_curve(
                axes, x, run.measures[measure], number, ceiling if _has_diverged(run) else np.inf
            )
            shaded |= _shade_faults(axes, run, x)
        if not starts and not any((run.measures[measure] > 0).any() for run in runs):
            axes.text(
                0.5, 0.5, "unknown, or zero throughout", ha="center", transform=axes.transAxes
            )
    clocks = {"simulated seconds" if r.is_simulated else "seconds" for r in runs}
    for axes in panels[-2:]:
        axes.set_xlabel(" or ".join(sorted(clocks)) if against_time else "round")

    handles = [
        Line2D(
            [], [], color=f"C{n}", linestyle=_dashes(n), marker="X" if _has_diverged(run) else ""
        )
        for n, run in enumerate(runs)
    ]
    labels = [
        run.label
        if run.summary["status"] in ("converged", "completed")
        else f"({run.summary['status']}) {run.label}"
        for run in runs
    ]
    legend_below(picture, [*handles, *shaded.values()], [*labels, *shaded])
    return picture


@styled
def work(runs: list[Series]) -> Figure:
    """Draw the error, or else the residual, against bytes sent and gradients evaluated."""
    picture, panels = figure(1, 2, height=3.1)
    groups, measure = (
        [({"linestyle": _dashes(n)}, [run.curve]) for n, run in enumerate(runs)],
        best_measure([r.curve for r in runs]),
    )
    for axes, effort in zip(panels, list(EFFORTS)[2:], strict=True):
        draw_curves(axes, groups, effort, measure)
        axes.set(title=MEASURES[measure], ylabel="")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    legend_below(picture, panels[0].get_lines(), [run.label for run in runs])
    return picture


def _has_diverged(run: Series) -> bool:
    return bool(run.summary["status"] == "diverged")


def _dashes(number: int) -> Literal["-", "--"]:
    return "-" if number < _MOST_NAMED else "--"


def _draw_curve(axes: Axes, x: Array, y: Array, number: int, ceiling: float) -> None:
    if (beyond := np.flatnonzero(y > ceiling)).size:
        x, y = x[: beyond[0] + 1], np.minimum(y[: beyond[0] + 1], ceiling)
        axes.plot(x[-1], ceiling, "X", color=f"C{number}", markersize=8)
    axes.plot(
        x,
        np.where((y > 0) & (y < np.inf), y, np.nan),
        color=f"C{number}",
        linestyle=_dashes(number),
    )


def _shade_faults(axes: Axes, run: Series, x: Array) -> dict[str, Patch]:
    """Shade the rounds of each fault, and return a patch for each kind, by its legend text."""
    patches = {}
    for fault in [*run.plan.scenario.faults, *run.by_hand]:
        if len(x) and fault.start < run.rounds[-1] and is_marked(fault):
            stop = run.rounds[-1] if fault.stop is None else fault.stop
            left, right = np.interp([fault.start, stop], run.rounds, x)
            patches[f"{fault.kind} window"] = axes.axvspan(
                left, right, color=colour_of(fault), alpha=0.13, linewidth=0
            )
    return dict(patches)


def prices(run: Series) -> dict[str, dict[str, Array]]:
    """Return each price's curve, by the title of its panel and then by its name."""
    game, table = run.plan.game, run.plan.scenario.game
    groups = {}
    if isinstance(table, CournotGame):
        groups["market prices"] = market_prices(table, run.plan.scenario.seed, run.x)
    if shared := game.prices(run.x):
        groups["prices of shared constraints"] = shared
    return groups


@styled
def actions(run: Series) -> Figure:
    """Draw the players' actions, and any prices, against the rounds."""
    game = run.plan.game
    players = {p.name: run.x[:, at] for p, at in zip(game.players, game.places, strict=False)}
    groups = {"actions": players, **prices(run)}
    picture, panels = figure(1, len(groups), height=3.4)
    for axes, (title, curves) in zip(panels, groups.items(), strict=True):
        widest = max(values[:1].size for values in curves.values())
        shown = list(curves.items())[
            : min(_MOST_CURVES, max(_MOST_NAMED, 2 * _MOST_CURVES // max(widest, 1)))
        ]
        handles = [
            axes.plot(
                run.rounds + 1,
                values.T[:_MOST_CURVES].T if values.ndim > 1 else values,
                color=f"C{n}",
                linewidth=1,
            )[0]
            for n, (_, values) in enumerate(shown)
        ]
        suffix = f" (the first {len(shown)})" if len(shown) < len(curves) else ""
        axes.set(title=title + suffix, xlabel="round + 1", xscale="log")
        if len(curves) <= _MOST_NAMED:
            axes.legend(
                handles,
                [name[:24] for name in curves],
                loc="upper center",
                bbox_to_anchor=(0.5, -0.2),
                ncols=8 // len(groups),
                fontsize=8,
                columnspacing=1,
            )
    return picture


@styled
def total(run: Series) -> Figure:
    """Draw an aggregative game's final total, its limits and prices, and the players' parts."""
    game = run.plan.game
    assert game.total is not None
    places, capacities = np.arange(entries := game.total.entries), game.capacities()
    parts, edges = game.contributions(run.x[-1])[:, :entries], np.arange(entries + 1) - 0.5
    last_prices = game.prices(run.x[-1])
    prices = [last_prices[name] for name in game.capacity_names]
    picture, panels = figure(1, 2 + bool(prices), height=3.3)

    panels[0].bar(places, parts.sum(axis=0), color="C0", label="total")
    if prices:
        limits = np.where(capacities < np.inf, capacities, np.nan)
        panels[0].stairs(limits, edges, baseline=None, color="C1", linewidth=1.6, label="limit")
        panels[2].bar(places, np.sum(prices, axis=0), color="C1")
        panels[2].set_title("price of the limit")
    least, low, median, high, most = np.quantile(parts, [0, 0.25, 0.5, 0.75, 1], axis=0)
    panels[1].bar(places, most - least, bottom=least, color="#bfe6da", label="least to most")
    panels[1].bar(places, high - low, bottom=low, color="C2", label="middle half")
    panels[1].hlines(median, places - 0.4, places + 0.4, color="black", label="median")
    panels[0].set_title("total")
    panels[1].set_title(f"contributions of {len(parts):,} players")

    ticks = places[:: math.ceil(entries / 12)]
    for axes in panels:
        names = [game.total.names[n][:14] if game.total.names else str(n) for n in ticks]
        axes.set_xticks(ticks, names, rotation=90 if game.total.names else 0)
        axes.grid(False, axis="x")
        axes.set_axisbelow(True)
    keys = [axes.get_legend_handles_labels() for axes in panels]
    legend_below(picture, [h for hs, _ in keys for h in hs], [t for _, ts in keys for t in ts])
    return picture


@styled
def links(run: Series) -> Figure:
    """Draw two heat maps by sender and receiver: the messages lost, and their mean staleness."""
    names = run.plan.game.names
    index = {name: number for number, name in enumerate(names)}
    loss, staleness = np.full((2, len(names), len(names)), np.nan)
    for link in run.summary["links"]:
        place = index[link["from"]], index[link["to"]]
        loss[place] = 100 * link["lost"] / link["sent"] if link["sent"] else np.nan
        staleness[place] = link["staleness_mean"]
    picture, panels = figure(1, 2, height=3.9)
    for axes, values, title in zip(
        panels, (loss, staleness), ("lost (%)", "mean staleness (rounds)"), strict=True
    ):
        top = max(1.0, np.nan_to_num(values).max())
        picture.colorbar(
            axes.imshow(values, cmap="viridis", vmin=0, vmax=top, interpolation="none"), shrink=0.85
        )
        axes.set(title=title, xlabel="receiver", ylabel="sender")
        axes.grid(False)
        if len(names) <= _MOST_TICKS:
            short = [name[:14] for name in names]
            axes.set_xticks(range(len(names)), short, rotation=90, fontsize=7)
            axes.set_yticks(range(len(names)), short, fontsize=7)
    return picture
