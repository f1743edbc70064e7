"""The memories of older stored formats, brought to the present one as they are read."""

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Columns, Memory
from slotwise_solver.radio.parameters import Parameters

RETIRED = {
    **dict.fromkeys(("total:unit_prices", "total:log_unit_price", "burst", "ahead", "user_debt"), 0),
    **dict.fromkeys(("unseen", "level_slots", "level_mean", "level_now", "level_swing", "level_drift"), 0),
    **dict.fromkeys(("charged", "arrived", "airtime", "blocked_time", "goodput", "offering", "busy"), 0),
    **dict.fromkeys(("unfit", "unfit_part", "suspensions"), 3),
}
"""The columns of format 5 that format 6 does not have, each with the depth of its record."""


def from_format_5(cell: Cell, memory: Memory) -> None:
    """Move the flows' averages and buckets out of the bandit arms' columns, into seconds and airtime."""
    old, units = memory.stored, max(cell.most_units, 1)
    if "suspended" in old:
        old["lapse"], old["barred_s"] = old["suspended"] * 1.0, old["suspended"] * Parameters.comeback_s
    if cell.flows:
        is_flow = cell.flows.is_flow

        def take(name: str) -> np.ndarray:
            """The flows' entries of a column. They are zeroed in `old`, which keeps the others."""
            column = old.get(name, np.zeros(memory.shape))
            old[name] = column * ~is_flow
            return column * is_flow

        usual, square = (take(name)[:, cell.users.first] for name in ("channel_mean", "channel_square"))
        known, slot_s = usual > 0, min(cell.flows.slot_ms / 1000, 1 / 200)
        usual = np.where(known, usual, 1.0)
        old |= {
            "fair_rate": take("mean_rate"),
            "levelled_s": take("rate_span") * slot_s,
            "busy_s": (take("idle") == 0) * is_flow * slot_s,
            "observed_s": np.minimum(take("channel_slots")[:, cell.users.first] * slot_s, 1.0) * known,
            "log_usual": np.log(usual),
            "log_variance": np.log(np.maximum(square / usual / usual, 1.0)),
            "present_rate": usual * known,
            "rate_debt": take("debt:min_rate"),
            "rate_excess": take("debt:max_rate"),
            "share_debt": take("debt:min_share") / units,
            "share_excess": take("debt:max_share") / units,
            "user_excess": take("user_debt"),
        }
        # The cell's own running means start as the sums of its flows', each by the time that it covers.
        spans = old.get("recent_span", np.zeros(memory.shape))
        old["total:load_span"], parts = spans.max(axis=1), spans / max(spans.max(), 1.0)
        for name in ("rate", "units"):
            old[f"total:load_{name}"] = (old.get(f"recent_{name}", 0.0) * parts).sum(axis=1)
        old["total:load_offered"] = old.get("recent_offered", spans)[:, spans.argmax()]
        for _, slices in [memory.groups["slices"]] if "slices" in memory.groups else []:
            for before, now in (("debt:floor", "floor_debt"), ("debt:cap", "cap_excess")):
                slices.stored[now] = slices.stored.pop(before, np.zeros(slices.shape)) * 1.0
    for name in RETIRED:
        old.pop(name, None)


def from_format_4(cell: Cell, columns: Columns) -> dict[str, list[str]]:
    """Move slices and prices out of the totals, and split `batches`. Returns the names in each group."""
    groups: dict[str, list[str]] = {}
    if (batches := columns.pop("batches", None)) is not None:
        columns["batch_bytes"], columns["batch_age"] = np.hsplit(batches, 2)
    if len(prices := columns.pop("total:prices", ())) == len(cell.resources):
        groups["resources"] = list(cell.resources)
        columns |= {"resources/price": np.array(prices), "resources/priced": np.ones(len(prices))}
    if names := [name.split(":", 2)[2] for name in columns if name.startswith("total:slice:")]:
        rows = [
            [*columns[f"total:slice:{n}"], *columns.get(f"total:slice-debts:{n}", [0] * 5)] for n in names
        ]
        fields = ("slots", "used", "debt:floor", "offset:floor", "debt:cap", "offset:cap", "wanted")
        columns |= {
            f"slices/{field}": column for field, column in zip(fields, np.transpose(rows), strict=True)
        }
        groups["slices"] = names
    for name in [name for name in columns if name.startswith("total:slice")]:
        del columns[name]
    return groups


def from_format_2(cell: Cell, columns: Columns) -> None:
    """Name the guard's columns after their promises. In format 2 an arm had at most one promise."""
    for name in ("debt", "offset", "virtual_queue"):
        if (column := columns.pop(name, None)) is not None:
            columns |= {
                f"{name}:{p.promise.name}": np.where(np.isnan(p.values), 0, column) for p in cell.promises
            }
