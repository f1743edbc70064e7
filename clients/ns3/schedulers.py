"""The schedulers that are compared in each mix."""

from clients.ns3.cell import Scheduler

BRIDGE = "slotwise::Scheduler"


def pss(factor: float, metric: str, users: int) -> Scheduler:
    """`users` is how many may share a TTI, and 0 is half of those with data."""
    attributes = (("PssFdSchedulerType", metric), ("nMux", users))
    return Scheduler("pss-tuned", "ns3::PssFfMacScheduler", attributes, factor)


def cqa(factor: float, metric: str) -> Scheduler:
    return Scheduler("cqa-tuned", "ns3::CqaFfMacScheduler", (("CqaMetric", metric),), factor)


def slotwise(policy: str = "auto", delay: int = 0, window: int = 0) -> Scheduler:
    """A window of 0 is the service's default."""
    name = f"slotwise-{window}" if window else "slotwise"
    return Scheduler(name, BRIDGE, (("Policy", policy), ("Delay", delay), ("Window", window)))


PF = Scheduler("pf", "ns3::PfFfMacScheduler")
PSS = Scheduler("pss", "ns3::PssFfMacScheduler")
PSS_RAISED = Scheduler("pss-1.5", PSS.type, target_factor=1.5)  # higher targets, and nothing else changed

# The tuned settings are the winners of tune.py, on seeds 1 to 4 in the reference condition: the most
# throughput that keeps the mix's promises, or with full buffers the highest sum of logs.
STOCK = {
    "full": (PF, pss(1, "PFsch", 10)),
    "gbr": (PF, PSS, PSS_RAISED, pss(3.5, "PFsch", 8), cqa(0.75, "CqaPf")),
    "mixed": (PF, PSS, PSS_RAISED, pss(2, "PFsch", 6), cqa(1.5, "CqaPf")),
    "offender": (PF, PSS, PSS_RAISED, pss(1.25, "PFsch", 10), cqa(2, "CqaPf")),
}
NAMES = ("pf", "pss", "pss-1.5", "pss-tuned", "cqa-tuned", "slotwise", "slotwise-100")


def lineup(mix: str, policy: str, delay: int) -> list[Scheduler]:
    """Only Slotwise decides late: the stock schedulers live in the base station."""
    windows = (0, 100) if mix == "full" else (0,)
    return [*STOCK[mix], *(slotwise(policy, delay, window) for window in windows)]
