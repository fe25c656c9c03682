"""A study's runs, gathered into groups that differ only by their seed."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from raydispatch.analysis.wording import setting_text, switch_names, switched_cell_text
from raydispatch.core.bundled import bundled_system
from raydispatch.core.declarations import restore
from raydispatch.core.settings import dotted
from raydispatch.results.manifest import Manifest
from raydispatch.results.store.columns import setting_column

Record = dict[str, Any]


@dataclass(eq=False)
class Group:
    """A variant in one cell of the grid, a baseline, a confirmed trial, or like runs of `train`."""

    stage: str
    variant: str
    cell: dict[str, Any]
    """The settings that tell it from other groups of the same name."""
    runs: list[Record] = field(default_factory=list)
    """Rows of `runs`, failed ones too."""
    planned_seeds: int = 0
    reference: "Group | None" = None
    label: str = ""

    @property
    def is_baseline(self) -> bool:
        return self.stage == "baseline"

    @property
    def algorithm(self) -> str | None:
        return self.runs[0]["algorithm"] if self.runs else None

    @property
    def problem(self) -> str | None:
        """Groups that agree on it share their baselines."""
        return self.runs[0]["problem"] if self.runs else None


def cell_key(cell: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """Alike for 5 and 5.0."""
    return tuple(sorted((key, setting_text(value)) for key, value in cell.items()))


def cell_keys(groups: Iterable[Group]) -> list[str]:
    return list(dict.fromkeys(key for group in groups for key in group.cell))


def ablation_groups(manifest: Manifest, runs: Iterable[Record]) -> list[Group]:
    """Those with no run yet are here too, so that they are seen to be missing."""
    groups: dict[object, Group] = {}

    def group_of(variant: str | None, cell: dict[str, Any]) -> Group:
        key = variant, cell_key(cell)
        if key not in groups:
            groups[key] = Group("ablation", variant or manifest.name, cell)
        return groups[key]

    homes, first_fold = {}, next(iter(manifest.folds), None)
    for planned in manifest.planned:
        if planned.stage == "ablation":
            homes[planned.run_id] = group = group_of(planned.variant, planned.cell)
            group.planned_seeds += planned.fold == first_fold
    for run in runs:
        home = homes.get(run["run_id"])
        home = home or group_of(run["variant"], {key: setting_of(run, key) for key in manifest.grid})
        home.runs.append(run)
    return _compared(manifest, list(groups.values()))


def train_groups(manifest: Manifest, runs: Iterable[Record]) -> list[Group]:
    return _compared(manifest, _by_settings(manifest, "train", runs))


def baseline_groups(manifest: Manifest, runs: Iterable[Record]) -> list[Group]:
    groups = _by_settings(manifest, "baseline", runs)
    seeds = defaultdict(set)
    for planned in manifest.planned:
        if planned.stage == "baseline" and planned.variant:
            seeds[planned.variant].add(planned.seed)
    started = {group.variant for group in groups}
    groups += [Group("baseline", name, {}) for name in seeds if name not in started]
    for group in groups:
        group.planned_seeds = len(seeds.get(group.variant, ()))
    order = {name: number for number, name in enumerate(manifest.baselines)}
    return sorted(groups, key=lambda group: order.get(group.variant, len(order)))


def trial_groups(runs: Sequence[Record]) -> list[Group]:
    """They were picked for scoring well, so testing one against another would mislead."""
    several = len({run["search"] for run in runs}) > 1
    groups: dict[object, Group] = {}
    for run in sorted(runs, key=lambda run: (run["search"] or "", run["trial"] or 0)):
        group = Group(run["stage"], f"trial {run['trial']}", {"search": run["search"]} if several else {})
        groups.setdefault((run["search"], run["trial"]), group).runs.append(run)
    return list(groups.values())


def setting_of(run: Record, key: str) -> Any:
    return run.get(setting_column(key))


def name_groups(manifest: Manifest, groups: Sequence[Group]) -> None:
    """Labels as short as they can be and still differ."""
    contenders = [group for group in groups if not group.is_baseline]
    lone_variant = len({group.variant for group in contenders}) == 1
    mixed = len({group.stage for group in contenders}) > 1
    switches = switch_names(manifest.grid)
    for group in groups:
        details = switched_cell_text(group.cell, switches if group.stage == "ablation" else {})
        if mixed and group.stage == "train":
            details = ", ".join(filter(None, [details, "train"]))
        if lone_variant and details and not group.is_baseline:
            group.label = details
        else:
            group.label = f"{group.variant} ({details})" if details else group.variant


def _by_settings(manifest: Manifest, stage: str, runs: Iterable[Record]) -> list[Group]:
    """Runs of one name whose settings differ, as after `--set`, are never averaged as if they were seeds."""
    alike = defaultdict(list)
    settings = {}
    for run in runs:
        values = _in_full(manifest.system if manifest.revision == 1 else "", run["settings"])
        identity = run["variant"] or manifest.name, json.dumps(values, sort_keys=True)
        settings[identity] = values
        alike[identity].append(run)
    firsts: dict[str, Record] = {}
    differing: dict[str, dict[str, None]] = defaultdict(dict)
    for (variant, _), values in settings.items():
        first = firsts.setdefault(variant, values)
        differing[variant] |= dict.fromkeys(key for key in values if values[key] != first.get(key))
    if stage == "train":
        shared = {key: None for keys in differing.values() for key in keys}
        differing = dict.fromkeys(differing, shared)
    groups = [
        Group(stage, variant, {key: settings[variant, text].get(key) for key in differing[variant]}, members)
        for (variant, text), members in alike.items()
    ]
    return sorted(groups, key=lambda group: [_sortable(value) for value in group.cell.values()])


@lru_cache(maxsize=256)
def _in_full(released_system: str, settings: str) -> Record:
    """A released study that was resumed has runs from before a setting was added, and from after."""
    system, values = bundled_system(released_system), json.loads(settings)
    return dotted(restore(system.settings, values)) if system else values


def _sortable(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (0, setting_text(value))


def _compared(manifest: Manifest, groups: list[Group]) -> list[Group]:
    """Cell by cell, each variant pointing at the first one in its cell."""
    variants = {name: number for number, name in enumerate(manifest.variants)}
    cells = defaultdict(list)
    for group in groups:
        cells[cell_key(group.cell)].append(group)
    for members in cells.values():
        members.sort(key=lambda group: variants.get(group.variant, len(variants)))
        for group in members[1:]:
            group.reference = members[0]
    return [group for members in cells.values() for group in members]
