"""Charts of comparisons."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotwise_solver.studies.comparison import Estimate, Result

ByScale = Mapping[int, Sequence[Result]]


def draw(studies: Mapping[str, ByScale], path: Path, *, curves: bool = False) -> None:
    """A row for each scenario: reward beside violation, against K or, for one K, by policy.

    With `curves`, also reward against slots, at the largest K.
    """
    figure = Figure(figsize=(10 + 5 * curves, 0.8 + 2.6 * len(studies)), layout="constrained")
    rows = figure.subplots(len(studies), 2 + curves, squeeze=False)
    for (name, results), (reward, violation, *more) in zip(studies.items(), rows, strict=True):
        found = [result for some in results.values() for result in some]
        measure = (
            "reward" if all(r.objective is None or r.objective == r.reward for r in found) else "objective"
        )
        _panel(reward, results, measure, per_copy=True)
        _panel(violation, results, "violation", per_copy=False)
        bounds = {
            scale: some[0].bound / scale for scale, some in results.items() if some[0].bound is not None
        }
        if bounds:
            line = reward.axhline if len(results) > 1 else reward.axvline
            line(max(bounds.values()), color="black", linestyle="--", linewidth=1, label="bound")
        reward.set_title(f"{name}: {measure} per slot and unit of K", fontsize=10, parse_math=False)
        violation.set_title("worst arm's violation", fontsize=10)
        for axes in more:
            _curves(axes, results[max(results)], max(results))
    if rows[0, 0].get_legend_handles_labels()[0]:
        figure.legend(
            *rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
        )
    figure.savefig(path, dpi=90)


def _curves(axes: Axes, results: Sequence[Result], scale: int) -> None:
    for result in results:
        axes.plot(*zip(*result.curve, strict=True), label=result.policy)
    axes.set_title(f"reward per slot at K={scale}", fontsize=10)
    axes.set_xlabel("slot")
    axes.legend(fontsize=8)
    axes.grid(alpha=0.3)


def _panel(axes: Axes, results: ByScale, field: str, *, per_copy: bool) -> None:
    series: dict[str, list[tuple[int, float, float]]] = {}
    for scale, found in results.items():
        for result in found:
            estimate: Estimate = getattr(result, field) or Estimate(math.nan, None)
            unit = scale if per_copy else 1
            series.setdefault(result.policy, []).append(
                (scale, estimate.mean / unit, (estimate.margin or 0) / unit)
            )
    for policy, points in series.items():
        scales, means, margins = zip(*points, strict=True)
        if len(results) > 1:
            axes.errorbar(
                scales, means, margins, marker="o", markersize=4, label=policy, zorder=2 + (policy == "auto")
            )
        else:
            axes.errorbar(means, [policy], xerr=margins, marker="o")
    if len(results) > 1:
        axes.set(xscale="log", xlabel="K")
    else:
        axes.invert_yaxis()
    axes.grid(alpha=0.3)
