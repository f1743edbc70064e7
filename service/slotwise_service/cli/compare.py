"""`slotwise compare`: simulate a scenario under several policies, and print a table, JSON or a chart."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from slotwise_service.base.errors import CommandError
from slotwise_service.cli.scenario_file import read_scenario
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.limits import check_arm_count
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.errors import Refusal, UnsuitablePolicy
from slotwise_solver.engine.policies import POLICIES
from slotwise_solver.studies.comparison import Estimate, Result, as_learner, evaluate, parse_policy, under
from slotwise_solver.studies.scenarios import STUDIES


def run(
    name: str,
    policies: Sequence[str],
    scales: Sequence[int],
    *,
    slots: int,
    runs: int,
    seed: int,
    learn: bool,
    as_json: bool,
    plot: Path | None,
) -> None:
    if plot and (plot.suffix.lower() not in (".png", ".svg", ".pdf") or not plot.parent.is_dir()):
        raise CommandError(f"--plot {plot}: give a .png, .svg or .pdf file in a folder that exists")
    scenario, options = _find(name)
    try:
        cells = {k: _cells(scenario, k, policies, options, learn=learn) for k in sorted(set(scales))}
    except Refusal as error:
        raise CommandError(f"{name}: {error}") from None

    results: dict[int, list[Result]] = {}
    console, first = Console(stderr=True), next(iter(cells[min(cells)].values()))[0]
    if unlearned := [place for place, cohort in enumerate(first.cohorts) if cohort.model.kind.learns]:
        print(
            f"warning: arm '{first.example(unlearned[0])}' has a model to learn, so it is simulated "
            "on a blind guess; take the file from `slotwise export --learned`",
            file=sys.stderr,
        )
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Simulating", total=slots * runs * sum(map(len, cells.values())))
        for scale, variants in cells.items():
            results[scale] = []
            for policy, (cell, learner) in variants.items():
                result = evaluate(
                    cell,
                    slots=slots,
                    runs=runs,
                    seed=seed,
                    learner=learner,
                    link=scenario.cell.link,
                    tick=lambda n: progress.advance(task, n),
                )
                results[scale].append(replace(result, policy=policy) if ":" in policy else result)

    if as_json:
        rows = [{"scale": scale, **asdict(result)} for scale, found in results.items() for result in found]
        document = {"scenario": name, "slots": slots, "seeds": runs, "seed": seed, "results": rows}
        print(json.dumps(document, indent=2))
    else:
        method = f"{runs} runs of {slots:,} slots; ± is a 95% confidence interval"
        _print(name, results, method, show_objective=bool(first.objective))
    if plot:
        from slotwise_service.cli.charts import draw

        try:
            draw({name: results}, plot, curves=True)
        except OSError as error:
            raise CommandError(f"--plot {plot}: {error.strerror}") from None


def _find(name: str) -> tuple[Scenario, Mapping[str, Mapping[str, Any]]]:
    """The scenario, and the policies to compare by default, with their options."""
    if name in STUDIES:
        return STUDIES[name].scenario(), STUDIES[name].policies
    if not Path(name).exists():
        raise CommandError(f"{name} is neither a file nor a built-in scenario: {', '.join(STUDIES)}")
    quick = (each for each, policy in POLICIES.items() if not _takes_minutes(policy()))
    return read_scenario(Path(name)), {each: {} for each in quick}


def _takes_minutes(policy: Policy) -> bool:
    return bool(policy.round_updates or policy.needs_transitions)


def _cells(
    scenario: Scenario,
    scale: int,
    policies: Sequence[str],
    options: Mapping[str, Mapping[str, Any]],
    *,
    learn: bool,
) -> dict[str, tuple[Cell, Cell | None]]:
    """For each policy: the cell to simulate and, with `learn`, the cell as the policy is told of it."""
    check_arm_count(scale * sum(len(arm.names) for arm in scenario.arms))
    scenario = scenario.scaled(scale)
    cell, cells = Cell.of(scenario.cell, scenario.arms), {}
    if not cell.ids:
        raise Refusal("arms: there are none to simulate")
    under(cell, cell.spec.policy)  # refuses a scenario that its own policy cannot serve
    for policy in dict.fromkeys(policies or options):
        try:
            truth = under(cell, policy, options.get(parse_policy(policy)[0]))
            cells[policy] = truth, as_learner(truth) if learn else None
        except UnsuitablePolicy:
            if policies:
                raise
    if not cells:
        raise Refusal("none of its usual policies can serve it so; name one with --policy")
    return cells


def _print(name: str, results: Mapping[int, list[Result]], method: str, *, show_objective: bool) -> None:
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 250)
    for scale, found in results.items():
        bound = "no bound" if found[0].bound is None else f"bound {found[0].bound:.6g}"
        console.print(f"{name}, K={scale}: {bound}; {method}", soft_wrap=True)
        rows = [
            _row(result, show_objective=show_objective, show_in_time=any(r.in_time for r in found))
            for result in found
        ]
        table = Table(*rows[0], box=None, pad_edge=False)
        for row in rows:
            table.add_row(*row.values())
        console.print(table)
        for warning in dict.fromkeys(warning for result in found for warning in result.warnings):
            console.print(f"warning: {warning}", soft_wrap=True)


def _row(result: Result, *, show_objective: bool, show_in_time: bool) -> dict[str, str]:
    kinds = result.violations if len(result.violations) > 1 or "slices" in result.violations else {}
    return {
        "policy": result.policy
        + (f" ({result.active_policy})" if result.policy == "auto" != result.active_policy else ""),
        "reward per slot": _show(result.reward, ".5g"),
        **({"objective": _show(result.objective, ".5g")} if show_objective else {}),
        "gap to bound": _show(result.gap, ".2%"),
        "worst-arm violation": _show(result.violation, ".4f"),
        **{name: f"{worst.mean:.4f}" for name, worst in kinds.items()},
        **({"in time": _show(result.in_time, ".1%")} if show_in_time else {}),
        "sum of logs": "-" if result.sum_of_logs is None else f"{result.sum_of_logs.mean:.3f}",
        "longest wait": f"{result.longest_wait.mean:,.0f}",
    }


def _show(estimate: Estimate | None, style: str) -> str:
    if estimate is None:
        return "-"
    margin = "" if estimate.margin is None else f" ± {estimate.margin:{style.replace('5g', '2g')}}"
    return f"{estimate.mean:{style}}{margin}"
