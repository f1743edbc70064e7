"""What Slotwise has to reach, judged over all the seeds that were run."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from statistics import fmean

from clients.ns3.figures import LABELS, Figures

# The figures of each seed, by condition and mix, and then by scheduler.
Results = dict[tuple[str, str], dict[str, list[Figures]]]

PROMISES = {
    "full": {},
    "gbr": {"gbr": 0.99, "gbr_worst_second": 0.90},
    "mixed": {"video": 0.99, "voice": 0.98},
    "offender": {"video": 0.99, "voice": 0.98},
    "edge": {"edge_video": 0.99, "video": 0.99, "voice": 0.98},
    "tcp": {},
}
AIMS = {
    "full": "sum_of_logs",
    "gbr": "cell",
    "mixed": "full_buffer",
    "offender": "full_buffer",
    "edge": "full_buffer",
    "tcp": "sum_of_logs",
}


def overall(seeds: list[Figures], figure: str) -> float:
    """A GBR has to hold in every seed. Other figures are means."""
    values = [seed.summary[figure] for seed in seeds]
    return min(values) if figure.startswith("gbr") else fmean(values)


@dataclass(frozen=True)
class Target:
    """A figure of `scheduler` must reach `least`, or `factor` times the rival's; given both, the lower."""

    condition: str
    mix: str
    figure: str
    least: float | None = None
    rival: str | None = None
    factor: float = 1
    scheduler: str = "slotwise"

    def judge(self, results: Results) -> tuple[bool, str] | None:
        """Whether it is met, and a sentence on it. None if a scheduler that it needs was not run."""
        rows = results.get((self.condition, self.mix), {})
        if self.scheduler not in rows or (self.rival and self.rival not in rows):
            return None
        bars = [] if self.least is None else [(self.least, "")]
        if self.rival:
            theirs = overall(rows[self.rival], self.figure)
            bars.append((self.factor * theirs, f" ({self.factor:g} x {self.rival})"))
        value, (bar, source) = overall(rows[self.scheduler], self.figure), min(bars)
        subject = f"{self.condition}, {self.mix}, {self.scheduler}"
        return value >= bar, f"{subject}: {LABELS[self.figure]} is {value:.4f}, and needs {bar:.4f}{source}"


def _targets() -> Iterator[Target]:
    for scheduler, factor in (("slotwise", 1.05), ("slotwise-100", 1)):
        yield Target("reference", "full", "cell", rival="pf", factor=factor, scheduler=scheduler)
        yield Target("reference", "full", "sum_of_logs", rival="pf", scheduler=scheduler)
    # The factors were set against Pss with raised targets alone. At its very best, it must still be beaten.
    for mix, factor in (("gbr", 1.2), ("mixed", 1.7)):
        yield Target("reference", mix, AIMS[mix], rival="pss-1.5", factor=factor)
        yield Target("reference", mix, AIMS[mix], rival="pss-tuned")
        yield Target("late", mix, AIMS[mix], rival="pss-tuned")
        for figure, least in PROMISES[mix].items():
            yield Target("reference", mix, figure, least)
            yield Target("late", mix, figure, least, rival="pss-tuned")
    yield Target("reference", "offender", "full_buffer", rival="pss-tuned")
    for figure, least in PROMISES["offender"].items():
        yield Target("reference", "offender", figure, least)


def _on_stale_reports() -> Iterator[Target]:
    for condition, factor in (("slow", 1.15), ("fast", 1.12), ("faster", 1.12)):
        yield Target(condition, "full", "cell", rival="pf", factor=factor)
        for rival in ("pf-olla", "pss-tuned"):
            yield Target(condition, "full", "cell", rival=rival)
        for rival in ("pf", "pf-olla", "pss-tuned"):
            yield Target(condition, "full", "sum_of_logs", rival=rival)
        yield Target(condition, "full", "cell", rival="pf", factor=1.08, scheduler="slotwise-mac")
        yield Target(condition, "full", "sum_of_logs", rival="pf", scheduler="slotwise-mac")
    for condition, figure in product(("reference", "wideband", "rare"), ("cell", "sum_of_logs")):
        yield Target(condition, "full", figure, rival="slotwise-blind")
    yield Target("fast", "mixed", "full_buffer", rival="pss-1.5", factor=1.5)
    for figure in ("video", "voice"):
        yield Target("fast", "mixed", figure, 0.98)
    for condition, rival in product(("slower", "slow", "fast"), ("pss-1.5", "pss-tuned")):
        yield Target(condition, "edge", "edge_video", rival=rival)


TARGETS = [*_targets(), *_on_stale_reports()]
