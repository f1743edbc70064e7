"""The types of the client's arguments and results. docs/api.md explains the fields."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

ArmId = str | int
_Value = float | Iterable[float] | None
PerArm = Mapping[Any, _Value] | Iterable[_Value]
Status = Literal["ready", "solving"]


class _Progress(TypedDict):
    status: Status
    plan_version: int
    roster: str
    arm_count: int


class Registered(_Progress):
    ids: list[str]
    created: int


class Applied(_Progress):
    created: int
    changed: int
    removed: int
    unlisted: int


class Cell(_Progress):
    name: str
    capacity: int | None
    resources: dict[str, int | None]
    weight_budget: float | None
    policy: str
    active_policy: str
    guard: bool
    discount: float
    seed: int
    options: dict[str, Any]
    log_slots: int | None
    fairness: float | None
    window: int | None
    slices: dict[str, dict[str, float | None]] | None
    slot_ms: float
    max_grants: int | None
    contiguous: bool
    allocation: str
    transform_precoding: bool
    link: dict[str, Any] | None
    fill: bool
    bad_entries: Literal["refuse", "skip"]
    template: dict[str, Any] | None
    expire_after: int | None
    slot_modulus: int | None
    epoch: str | None
    skipped_entries: int
    last_skipped: str | None
    last_slot: int | None
    seconds_since_report: float | None
    prices: dict[str, float] | None
    weight_price: float | None
    bound: float | None
    mean_reward: float | None
    objective: float | None
    slice_shares: dict[str, float | None]
    window_seconds: float
    rate: float | None
    airtime: float | None
    slice_airtime: dict[str, float | None]
    slices_short: list[str]
    arms_short: int
    suspended_arms: int
    starved_arms: int
    updates: int | None
    learned_slots: int | None
    converged: bool | None
    pinned: int | None
    dropped_slots: int
    attached: bool
    warnings: list[str]


class Plan(TypedDict):
    version: int
    time: float
    policy: str
    learned_slots: int | None
    updates: int | None
    state: Literal["live", "past", "rejected"]
    reason: str | None
    predicted_reward: float | None
    interval: list[float] | None
    observed_reward: float | None
    index_change: float | None
    loss: float | None


class _Guarantee(TypedDict):
    promised: float
    achieved: float | None
    violation: float


class _Suspension(TypedDict):
    promise: str
    seconds: float
    cause: str


class ArmSummary(TypedDict):
    id: str
    weight: float
    barred: list[str]
    min_share: float | None
    max_share: float | None
    penalty_budget: float | None
    min_rate: float | None
    max_rate: float | None
    max_wait: int | None
    priority: float
    slice: str | None
    user: str | None
    user_max_rate: float | None
    status: Status
    indexable: bool | None
    verdict: str | None
    conditions: list[str] | None
    index_discount: float | None
    penalty_price: float | None
    belief: float | None
    share: float | None
    mean_reward: float | None
    mean_penalty: float | None
    longest_wait: int
    guarantees: dict[str, _Guarantee]
    violation: float
    missed: list[str]
    suspended: list[str]
    suspensions: list[_Suspension]
    starved: bool
    rate: float | None
    burst_rate: float | None
    airtime: float | None
    deadline_ms: float | None
    in_time: float | None
    packets_in_time: float | None
    mean_delay_ms: float | None
    error_rate: float | None
    report_trust: float | None


class Arm(ArmSummary):
    model: dict[str, Any]
    estimate: dict[str, Any] | None
    indices: dict[str, list[float]] | None


class Event(TypedDict):
    id: int
    time: float
    slot: int | None
    arm: str | None
    kind: str
    detail: str
