"""The small cells of the ablation. Unless one says otherwise, it has 50 units and runs for 4 s."""

from typing import Any

import numpy as np

from benchmarks import ftp
from benchmarks.offenders import Flows, fading, flow
from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.studies.mac import Bearer, Source, periodic, play

SLOTS, SETTLED = 4000, 1000
TIMES = np.arange(SLOTS)


def _channel(seed: int, n: int, mean: float = 10, keep: float = 0.98) -> Ints:
    return fading(np.random.default_rng([seed, n]), (SLOTS,), mean, 2, keep)


class _Terse(Scheduler):
    """Its controller gives no delays, and says nothing of a flow that is asleep."""

    def report(self, states: Any = None, **fields: Any) -> Any:
        awake = {id: level for id, level in states.items() if level is not None}
        backlogs = {id: size for id, size in fields["backlogs"].items() if id in awake}
        return super().report(awake, **fields | {"backlogs": backlogs, "delays": None})


def _run(
    seed: int, flows: Flows, bulk: int = 3, controller: type = Scheduler, **settings: Any
) -> dict[str, Bearer]:
    """These flows, beside so many full buffers."""
    flows = flows | {f"bulk-{n}": (flow(), Source(_channel(seed, 100 + n))) for n in range(bulk)}
    arms = [{"id": id, **terms} for id, (terms, _) in flows.items()]
    cell = controller({"cell": {"capacity": 50, **settings}, "arms": arms})
    return play(cell, {id: source for id, (_, source) in flows.items()})


def _bulk_rate(got: dict[str, Bearer]) -> float:
    return float(sum(own.rates[SETTLED:].mean() for id, own in got.items() if "bulk" in id))


def _least_in_time(got: dict[str, Bearer]) -> float:
    return 100 * min(part for own in got.values() if (part := own.in_time(SETTLED)) is not None)


def _longest_gap(units: Floats) -> float:
    return float(np.diff(np.flatnonzero(np.concatenate([[1], units, [1]]))).max() - 1)


def _videos(seed: int) -> dict[str, Bearer]:
    sources = [Source(_channel(seed, n, 8), periodic(2, 33, SLOTS, 7 * n)) for n in range(3)]
    return _run(seed, {f"video-{n}": (flow(100), source) for n, source in enumerate(sources)})


def bulk_beside_videos(seed: int) -> float:
    """Bulk Mbit/s beside three videos."""
    return _bulk_rate(_videos(seed))


def videos_in_time(seed: int) -> float:
    """The worst of those videos, % in time."""
    return _least_in_time(_videos(seed))


def video_after_an_outage(seed: int) -> float:
    """A video after an outage of 400 ms, if the MAC discards nothing: % of its frames in time."""
    levels = np.where((TIMES >= SETTLED) & (TIMES < SETTLED + 400), 0, _channel(seed, 0))
    packets = periodic(3, 33, SLOTS - 100)
    delays = _run(seed, {"it": (flow(100), Source(levels, packets, keeps_late=True))}, 9)["it"].delays
    return 100 * float(np.mean(delays[packets[:, 0] >= SETTLED + 400] <= 100))


def bulk_beside_a_flapping_gbr(seed: int) -> float:
    """Bulk Mbit/s beside a GBR that is at CQI 1 for 200 ms in 400."""
    levels = np.where((TIMES > SETTLED) & (TIMES // 200 % 2 == 0), 1, _channel(seed, 0))
    return _bulk_rate(_run(seed, {"it": (flow(min_rate=7), Source(levels))}))


def gap_after_a_fall(seed: int) -> float:
    """The longest gap of a flow that falls from CQI 14 to 3, in ms."""
    levels = np.where(TIMES < SETTLED, 14, 3)
    return _longest_gap(_run(seed, {"it": (flow(), Source(levels))})["it"].units)


def bulk_beside_a_deaf_gbr(seed: int) -> float:
    """Bulk Mbit/s beside a GBR whose blocks do not arrive."""
    return _bulk_rate(
        _run(seed, {"it": (flow(min_rate=2), Source(_channel(seed, 0), None, TIMES > SETTLED))})
    )


def bulk_beside_a_greedy_video(seed: int) -> float:
    """Bulk Mbit/s of seven flows beside a video that needs two thirds of the cell."""
    return _bulk_rate(_run(seed, {"it": (flow(100), Source(_channel(seed, 0), periodic(11, 33, SLOTS)))}, 7))


def bulk_beside_like_videos(seed: int) -> float:
    """Bulk Mbit/s of nine flows beside a user with four like videos, of which one fits its allowance."""
    source = Source(np.full(SLOTS, 10), periodic(3.3, 10, SLOTS))
    return _bulk_rate(_run(seed, {f"video-{n}": (flow(100, user="ue"), source) for n in range(4)}, 9))


def calls_under_drx(seed: int) -> float:
    """The worst of three calls that are awake for 4 ms in 40 and report no delays, % in time."""
    levels = [np.where((TIMES + 13 * n) % 40 < 4, _channel(seed, n), -1) for n in range(3)]
    flows = {f"call-{n}": (flow(50), Source(levels[n], periodic(0.032, 20, SLOTS))) for n in range(3)}
    return _least_in_time(_run(seed, flows, controller=_Terse))


def _gbrs(seed: int) -> dict[str, Bearer]:
    return _run(seed, {f"{n}": (flow(min_rate=3), Source(_channel(seed, n, 7))) for n in range(2)}, 5)


def bulk_beside_gbrs(seed: int) -> float:
    """Bulk Mbit/s beside two GBRs."""
    return _bulk_rate(_gbrs(seed))


def worst_second_of_a_gbr(seed: int) -> float:
    """The worst sliding second of those GBRs, %."""
    got = _gbrs(seed)
    return (
        100 * float(min(np.convolve(got[id].rates, np.ones(1000) / 1000, "valid").min() for id in "01")) / 3
    )


def gbr_of_most_of_the_cell(seed: int) -> float:
    """A GBR that needs nine tenths of the cell, % of it."""
    got = _run(seed, {"gbr": (flow(min_rate=13), Source(_channel(seed, 0, 9, 0.99)))})
    return 100 * float(got["gbr"].rates.mean()) / 13


def mean_of_files(seed: int) -> float:
    """Files of 0.1 MB at 80% load, mean Mbit/s."""
    return float(ftp.throughputs(100_000, 0.8, None, seed).mean())


def unfairness_to_a_newcomer(seed: int) -> float:
    """How far eight newcomers' airtime in their first 200 ms is from an equal part, mean %."""
    starts = [SETTLED + 350 * n for n in range(8)]
    visits = [
        np.where((start <= TIMES) & (start + 200 > TIMES), _channel(seed, start), -1) for start in starts
    ]
    got = _run(seed, {f"{n}": (flow(), Source(levels)) for n, levels in enumerate(visits)}, 8)
    return 100 * float(np.mean([abs(got[f"{n}"].units.sum() / (200 * 50 / 9) - 1) for n in range(8)]))


def gap_after_a_promise(seed: int) -> float:
    """The longest gap of a download after its user's GBR of most of the cell has ended, in ms."""
    levels = _channel(seed, 0)
    flows = {
        "gbr": (flow(min_rate=13, user="ue"), Source(np.where(TIMES < 2000, levels, -1))),
        "download": (flow(user="ue"), Source(levels)),
    }
    return _longest_gap(_run(seed, flows, 7)["download"].units[2000:])


def sensors_delay(seed: int) -> float:
    """The mean delay of ten sensors that share two grants with full buffers, in ms."""
    sensors = [Source(_channel(seed, n), periodic(0.005, 50, SLOTS, 5 * n)) for n in range(10)]
    got = _run(seed, {f"{n}": (flow(), source) for n, source in enumerate(sensors)}, max_grants=2)
    return float(np.mean(np.concatenate([got[f"{n}"].settled(SETTLED) for n in range(10)])))
