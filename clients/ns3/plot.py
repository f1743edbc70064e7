"""The results as a picture: for each mix, throughput above and what it must not cost below."""

from collections import Counter
from pathlib import Path
from statistics import fmean
from textwrap import fill

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from clients.ns3.cell import CONDITIONS, MIX_TITLES
from clients.ns3.tables import interval
from clients.ns3.targets import PROMISES, Results

PANELS = {
    "full": {"cell": "cell, Mbit/s", "sum_of_logs": "sum of logs, higher is better"},
    "gbr": {"cell": "cell, Mbit/s", "gbr_worst_second": "% of the GBR in the worst second"},
    "mixed": {"full_buffer": "full-buffer users, Mbit/s", "video": "% of video in time"},
    "offender": {"full_buffer": "full-buffer users, Mbit/s", "video": "% of the others' video in time"},
    "edge": {"full_buffer": "full-buffer users, Mbit/s", "edge_video": "% of the edge's video in time"},
    "tcp": {"cell": "cell, Mbit/s", "sum_of_logs": "sum of logs"},
}
COLOURS = {
    "pf": "#8c8c8c",
    "pf-olla": "#c8c8c8",
    "pss": "#f5dfb5",
    "pss-1.5": "#eebb66",
    "pss-tuned": "#e08a00",
    "cqa-tuned": "#a66bb0",
    "slotwise": "#0b62b0",
    "slotwise-mac": "#2a9d8f",
    "slotwise-blind": "#1b2a49",
    "slotwise-100": "#7fb8e6",
}


def draw(results: Results, path: Path) -> None:
    widths = Counter(mix for _, mix in results)
    bands = [band for band in (["full"] * ("full" in widths), [m for m in widths if m != "full"]) if band]
    figure = Figure(figsize=(14, 5 * len(bands)), layout="constrained")
    for mixes, band in zip(bands, figure.subfigures(len(bands), squeeze=False).flat, strict=True):
        grid = band.subplots(2, len(mixes), squeeze=False, width_ratios=[widths[mix] + 0.5 for mix in mixes])
        for mix, column in zip(mixes, grid.T, strict=True):
            column[0].set_title(fill(MIX_TITLES[mix], 10 + 6 * widths[mix]), fontsize=11)
            for axes, (name, label) in zip(column, PANELS[mix].items(), strict=True):
                _bars(axes, results, mix, name)
                axes.set_ylabel(label, fontsize=9)
    names = {name for rows in results.values() for name in rows}
    keys = [Patch(color=colour, label=name) for name, colour in COLOURS.items() if name in names]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=85)


def _bars(axes: Axes, results: Results, mix: str, figure: str) -> None:
    groups = {condition: rows for (condition, each), rows in results.items() if each == mix}
    scale = 100 if figure in PROMISES[mix] else 1
    for place, rows in enumerate(groups.values()):
        width = 0.8 / len(rows)
        for index, (name, seeds) in enumerate(rows.items()):
            values = [scale * seed.summary[figure] for seed in seeds]
            centre = place - 0.4 + (index + 0.5) * width
            axes.bar(centre, fmean(values), width, yerr=interval(values), color=COLOURS[name])
    if figure in PROMISES[mix]:
        axes.axhline(scale * PROMISES[mix][figure], color="black", linestyle=":", linewidth=1)
    axes.set_xticks(range(len(groups)), [fill(CONDITIONS[condition].title, 9) for condition in groups])
    axes.spines[["top", "right"]].set_visible(False)
