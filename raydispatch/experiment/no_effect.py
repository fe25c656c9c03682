"""Names the settings that a user gave and that can have no effect, before any run is spent on them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from raydispatch.core.declarations import unmet_needs
from raydispatch.core.errors import SettingError
from raydispatch.experiment.checking import Combination, values_of
from raydispatch.experiment.folds import Inputs
from raydispatch.experiment.plan import Plan, shown

MOST_TOLD = 12


def without_effect(plan: Plan, inputs: Inputs, combinations: Sequence[Combination]) -> list[str]:
    """Returns a sentence for each value that does nothing in any of the combinations that hold it.

    The first combination is the experiment's own settings, which no run has if there are others.
    """
    experiment, system = plan.experiment, plan.experiment.find_system()
    reasons: dict[tuple[str, str], str | None] = {}
    for combination in combinations[1:] or combinations:
        settings = experiment.from_defaults(values_of(combination))
        first, *others = (system.without_effect(settings, fold.data) for fold in inputs.by_fold().values())
        unmet = unmet_needs(settings)
        for key, (value, origin) in combination.items():
            if reasons.get((key, origin), "") is None:
                continue
            reason = unmet.get(key) or (first.get(key) if all(key in other for other in others) else None)
            if not experiment.applies(key, settings):
                reason = "the algorithm in use doesn't read it. Remove it, or choose one that does."
            if reason and not _serves_a_baseline(plan, key, settings):
                where = experiment.place(origin).rpartition(", ")[2]
                reasons[key, origin] = f"{key}={shown(value)} ({where}) has no effect: {reason}"
            else:
                reasons[key, origin] = None
    told = list(dict.fromkeys(filter(None, reasons.values())))
    used = {key for search in plan.searches for key in (*search.space, *search.fixed)}
    fixed = {key for cell in plan.cells for key in cell.changes}
    for key in experiment.search.space if experiment.search else ():
        if key not in used | fixed:
            never = experiment.search and experiment.search.space[key].when
            why = "its `when` never holds for an algorithm that" if never else "no algorithm in use"
            told.append(f"search.space.{key} is not searched: {why} reads it. Remove it.")
    more = len(told) - MOST_TOLD
    return told[:MOST_TOLD] + [f"{more:,} more values have no effect."] * (more > 0)


def _serves_a_baseline(plan: Plan, key: str, settings: Any) -> bool:
    experiment, system = plan.experiment, plan.experiment.find_system()
    for name in experiment.baselines:
        if name in system.trained_baselines:
            with suppress(SettingError):
                own = experiment.build(system.trained_baselines[name])
                if experiment.applies(key, own) and not experiment.applies(key, settings):
                    return True
        elif key in system.baseline_inputs(name, settings):
            return True
    return False
