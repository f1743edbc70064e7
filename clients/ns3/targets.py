"""What Slotwise has to reach, judged over all the seeds that were run."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

from clients.ns3.figures import LABELS, Figures

# The figures of each seed, by condition and mix, and then by scheduler.
Results = dict[tuple[str, str], dict[str, list[Figures]]]

PROMISES = {
    "full": {},
    "gbr": {"gbr": 0.99, "gbr_worst_second": 0.90},
    "mixed": {"video": 0.99, "voice": 0.98},
    "offender": {"video": 0.99, "voice": 0.98},
}
AIMS = {"full": "sum_of_logs", "gbr": "cell", "mixed": "full_buffer", "offender": "full_buffer"}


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


TARGETS = list(_targets())
