"""Opens a stored run's policy. It imports little, since a plant waits on it for each `decide`."""

from collections.abc import Iterable
from typing import Any

from raydispatch.core.errors import InputError
from raydispatch.experiment.overrides import override_settings
from raydispatch.results.reader import Results
from raydispatch.results.records import Run
from raydispatch.systems.contract import System
from raydispatch.systems.registry import find_system


def finished_run(results: Results, run_id: str) -> Run:
    run = results.run(run_id)
    if run.status != "done":
        what = "was pruned" if run.status == "pruned" else "failed"
        raise InputError(f"{run_id} {what}, so it left no policy. Choose a run whose status is done.")
    return run


def stored_policy(
    results: Results, run_id: str, overrides: Iterable[str] = ()
) -> tuple[System[Any], Any, bytes]:
    """Returns a finished run's system, settings and policy."""
    run, system = finished_run(results, run_id), find_system(results.manifest.system)
    if run.stage == "baseline" and run.variant in system.baselines:
        raise InputError(f"{run_id} is the baseline {run.variant}, which has no policy.")
    return system, override_settings(system.settings, overrides, run.settings), results.policy(run_id)


def stored_module(results: Results, run_id: str) -> Any:
    """Returns a finished run's policy as an RLModule."""
    from raydispatch.systems.agent_system import AgentSystem

    system, settings, policy = stored_policy(results, run_id)
    if not isinstance(system, AgentSystem):
        raise InputError(f"{results.manifest.system} trains no agents, so {run_id} has no RLModule.")
    return system.module(settings, policy)
