"""The results as Markdown."""

from statistics import fmean

from scipy import stats

from clients.ns3.cell import CONDITIONS, MIX_TITLES
from clients.ns3.figures import LABELS, Figures
from clients.ns3.targets import PROMISES, Results

COLUMNS = {
    "full": ("cell", "sum_of_logs", "gap_ms"),
    "gbr": ("cell", "sum_of_logs", "gbr", "gbr_worst_second", "gbr_sliding_second", "gap_ms"),
    "mixed": ("full_buffer", "video", "voice", "gap_ms"),
    "offender": ("full_buffer", "video", "voice", "gap_ms"),
    "edge": ("full_buffer", "edge_video", "video", "voice", "gap_ms"),
    "tcp": ("cell", "sum_of_logs", "gap_ms"),
}
LEGEND = "Means over the seeds with 95% intervals; in brackets, the worst seed. Throughput is in Mbit/s."


def interval(values: list[float]) -> float:
    """Half the width of the mean's 95% interval, or 0 for a single value."""
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)) if len(values) > 1 else 0


def markdown(results: Results) -> str:
    lines = [LEGEND]
    for (condition, mix), rows in results.items():
        heads = ["Scheduler", *(LABELS[name][0].upper() + LABELS[name][1:] for name in COLUMNS[mix])]
        lines += ["", f"### {MIX_TITLES[mix]}, {CONDITIONS[condition].title}", ""]
        lines += [_row(heads), "|---" * len(heads) + "|"]
        for scheduler, seeds in rows.items():
            lines.append(_row([f"`{scheduler}`", *(_entry(seeds, mix, name) for name in COLUMNS[mix])]))
    return "\n".join(lines)


def _row(entries: list[str]) -> str:
    return f"| {' | '.join(entries)} |"


def _entry(seeds: list[Figures], mix: str, figure: str) -> str:
    values = [seed.summary[figure] for seed in seeds]
    promise = figure in PROMISES[mix] or figure.startswith("gbr")
    style = ".1%" if promise else ".0f" if figure == "gap_ms" else ".2f"
    text = f"{fmean(values):{style}}"
    if len(values) > 1:
        text += f" ± {interval(values):{style}}" + (f" ({min(values):{style}})" if promise else "")
    return text + (" ms" if figure == "gap_ms" else "")
