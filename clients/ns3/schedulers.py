"""The schedulers that are compared in each mix."""

from clients.ns3.cell import CONDITIONS, Scheduler

BRIDGE = "slotwise::Scheduler"
VARIANTS: dict[str, tuple[tuple[str, str | int], ...]] = {
    "slotwise": (),
    "slotwise-mac": (("ChooseLevel", "false"),),
    "slotwise-blind": (("Link", "false"),),
    "slotwise-100": (("Window", 100),),
}


def pss(factor: float, metric: str, users: int) -> Scheduler:
    """`users` is how many may share a TTI, and 0 is half of those with data."""
    attributes = (("PssFdSchedulerType", metric), ("nMux", users))
    return Scheduler("pss-tuned", "ns3::PssFfMacScheduler", attributes, factor)


def cqa(factor: float, metric: str) -> Scheduler:
    return Scheduler("cqa-tuned", "ns3::CqaFfMacScheduler", (("CqaMetric", metric),), factor)


def olla(error_target: float) -> Scheduler:
    return Scheduler("pf-olla", PF.type, error_target=error_target)


def slotwise(name: str = "slotwise", policy: str = "auto", delay: int = 0) -> Scheduler:
    return Scheduler(name, BRIDGE, (("Policy", policy), ("Delay", delay), *VARIANTS[name]))


PF = Scheduler("pf", "ns3::PfFfMacScheduler")
PSS = Scheduler("pss", "ns3::PssFfMacScheduler")
PSS_RAISED = Scheduler("pss-1.5", PSS.type, target_factor=1.5)  # higher targets, and nothing else changed

# The tuned settings are the winners of tune.py, on seeds 1 to 4: the most throughput that keeps the mix's
# promises, or without promises the highest sum of logs.
STOCK = {
    "full": (PF, olla(0.05), pss(1, "PFsch", 10)),
    "gbr": (PF, PSS, PSS_RAISED, pss(3.5, "PFsch", 8), cqa(0.75, "CqaPf")),
    "mixed": (PF, PSS, PSS_RAISED, pss(2, "PFsch", 6), cqa(1.5, "CqaPf")),
    "offender": (PF, PSS, PSS_RAISED, pss(1.25, "PFsch", 10), cqa(2, "CqaPf")),
    "edge": (PF, PSS_RAISED, pss(4, "PFsch", 3)),  # from 16 settings at 20 Hz, on seeds 1 and 2
    "tcp": (PF, pss(1, "PFsch", 10)),
}
AT_SPEED = {"full": (PF, olla(0.8), pss(1, "PFsch", 4))}
AT_30_HZ = {"full": (PF, olla(0.6), pss(1, "PFsch", 7))}  # from a few settings on seed 1
NAMES = ("pf", "pf-olla", "pss", "pss-1.5", "pss-tuned", "cqa-tuned", *VARIANTS)


def lineup(condition: str, mix: str, policy: str) -> list[Scheduler]:
    """Only Slotwise decides late: the stock schedulers live in the base station."""
    terms, ours = CONDITIONS[condition], ["slotwise"]
    if mix == "full" and condition not in ("layout", "late"):
        ours += ["slotwise-mac", "slotwise-blind"]
    if mix == "tcp" or (condition, mix) == ("reference", "full"):
        ours += ["slotwise-100"]
    fastest = max(terms.doppler_hz)
    stock = (STOCK | (AT_SPEED if fastest > 30 else AT_30_HZ if fastest == 30 else {}))[mix]
    return [*stock, *(slotwise(name, policy, terms.delay) for name in ours)]
