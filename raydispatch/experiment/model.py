"""Holds an experiment as checked data that round-trips through JSON."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, cast

from pydantic import BaseModel, ConfigDict, Field, JsonValue, PrivateAttr, model_validator

from raydispatch.core.declarations import applies, as_released, changed_defaults
from raydispatch.core.display import SHARE_OF_GAIN, Objective
from raydispatch.core.errors import InputError, SettingError, suggestion
from raydispatch.core.own_code import Reference
from raydispatch.core.secret import REFERENCE, as_stored, has_literal
from raydispatch.core.settings import Section, build, dotted
from raydispatch.core.space import Choice, Dimension, Limits
from raydispatch.results.manifest import REVISION, Manifest
from raydispatch.search.shares import repeats_within
from raydispatch.systems.contract import System
from raydispatch.systems.registry import DEFAULT_SYSTEM, find_system

SCORED_ROLES = ("train", "validate", "test")
FOLD_KEYS = ("folds", "walk_forward")
SamplerName = Literal["curve", "tpe", "gp", "cmaes", "random"]
DEFAULT_SAMPLER: SamplerName = "curve"
DEFAULT_BUDGET = 20
V = TypeVar("V")
Changes = dict[str, Any]
"""Settings under their dotted names, as JSON values."""


class Fold(Section):
    train: tuple[str, ...] = Field(min_length=1)
    validation: tuple[str, ...] = Field((), alias="validate")  # Pydantic has a method of that name.
    test: tuple[str, ...] = ()
    name: str | None = None
    """Without it, the fold is named after its first held-out file."""

    model_config = ConfigDict(serialize_by_alias=True)

    @property
    def files(self) -> dict[str, tuple[str, ...]]:
        roles = zip(SCORED_ROLES, (self.train, self.validation, self.test), strict=True)
        return {role: paths for role, paths in roles if paths}


class WalkForward(Section):
    files: tuple[str, ...] = Field(min_length=1)
    period: Literal["year", "quarter", "month"] = "year"
    train: int = Field(3, ge=1)
    """Each period is tested after training on up to this many before it."""
    name: str | None = None
    """This begins the name of each period."""


class Confirm(Section):
    top: int = Field(3, ge=0)
    """This many of the best trials run again on fresh seeds. With 0, the best trial wins as it is."""
    seeds: int = Field(3, ge=1)


class Search(Section):
    budget: float | None = Field(None, ge=1)
    """Each search may take the steps of this many whole runs, its confirmation included. Without it or
    `trials`, that is 20."""
    trials: int | None = Field(None, ge=1)
    """Each search tries exactly this many points, in place of a `budget`."""
    seeds: int | None = Field(None, ge=1)
    """Every trial runs on the same seeds, this many. Without it, the default search gives each trial one
    of its own."""
    confirm: Confirm | None = Field(None, exclude_if=lambda confirm: confirm is None)
    """Without it, the default search decides what to repeat, and Optuna's samplers get `Confirm`'s own."""
    space: dict[str, Dimension]
    start: tuple[Changes, ...] = ()
    objective: Objective | tuple[Objective, ...] | None = None
    """The search ranks its trials by this. The default is the system's, or with folds `share_of_gain`.
    Several give a Pareto front, and the first of them picks the winner."""
    constraints: dict[str, Limits] = Field(default_factory=dict)
    """A `min`, a `max` or both for each of these metrics. The winner always meets them."""
    sampler: SamplerName | None = None
    """What proposes the trials. Without it, a study keeps the sampler that it began with."""
    prune: bool = True
    hours: float | None = Field(None, gt=0)
    learn_from: tuple[str, ...] = ()
    """The OUT of each stored study whose trials inform the default search. They never count as results."""

    @model_validator(mode="after")
    def _has_one_size_and_a_sampler_that_learns(self) -> Self:
        if self.budget and self.trials:
            raise SettingError("budget", "stands in place of search.trials. Give one of the two.")
        if self.budget and self.budget < self.seed_count + self.confirming_runs:
            needed = self.seed_count + self.confirming_runs
            raise SettingError("budget", f"one trial and the confirmation take {needed} runs. Raise it.")
        if self.learn_from and self.uses_optuna:
            raise SettingError("learn_from", "only the default search can. Take search.sampler out.")
        return self

    @property
    def uses_optuna(self) -> bool:
        return self.sampler not in (None, DEFAULT_SAMPLER)

    @property
    def seed_count(self) -> int:
        return self.seeds or 1

    @property
    def confirmation(self) -> Confirm | None:
        """None where the search decides what to repeat."""
        return self.confirm or (Confirm() if self.uses_optuna else None)

    @property
    def exact_trials(self) -> int | None:
        """None where the budget decides their number. Optuna's samplers have a budget only if given one."""
        return self.trials or (DEFAULT_BUDGET if self.uses_optuna and not self.budget else None)

    @property
    def whole_runs(self) -> float:
        return self.budget or DEFAULT_BUDGET

    @property
    def confirming_runs(self) -> int:
        """The runs that are set aside for the stage `confirm`, in each fold."""
        return self.confirming_of(self.exact_trials or self.whole_runs / self.seed_count)

    def confirming_of(self, trials: float) -> int:
        if confirm := self.confirmation:
            return min(confirm.top, math.ceil(trials)) * confirm.seeds
        return repeats_within(trials) * self.seed_count if trials >= 2 else 0

    @property
    def planned_trials(self) -> int:
        """Their number if none is pruned."""
        return self.exact_trials or max(1, int((self.whole_runs - self.confirming_runs) / self.seed_count))

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """Those that the file names, which may be none."""
        return (self.objective,) if isinstance(self.objective, Objective) else self.objective or ()


class Ablation(Section):
    seeds: int = Field(5, ge=1)
    variants: dict[str, Changes] = Field(default_factory=lambda: {"base": Changes()})
    """These are named changes to the settings. The first is what the others are compared with."""
    grid: dict[str, tuple[Any, ...]] = Field(default_factory=dict)
    retune: bool = False
    max_seeds: int | None = Field(None, ge=2)
    """Where a verdict is still open, the seeds are doubled, up to this many."""
    searched_with: dict[str, Changes] = Field(default_factory=dict)
    """Each of these variants gets a search of its own under these changes, and is then run without them."""

    @model_validator(mode="after")
    def _has_verdicts_to_settle(self) -> Self:
        if self.max_seeds and self.max_seeds < self.seeds:
            raise SettingError("max_seeds", f"should be at least seeds, {self.seeds} (got {self.max_seeds}).")
        if self.max_seeds and len(self.variants) < 2:
            raise SettingError(
                "max_seeds", "settles verdicts between variants. Add a second, or raise seeds."
            )
        return self


class Resources(Section):
    cpus: float = Field(1.0, gt=0)
    gpus: float = Field(0.0, ge=0)
    max_concurrent: int | None = Field(None, ge=1)
    """At most this many runs are under way at once. Without it, the study fills the cluster."""
    timeout_minutes: float | None = Field(None, gt=0)
    """A study ends any run that has worked for so long, and stores it as failed, with its stack."""
    checkpoint_minutes: float | None = Field(10.0, gt=0)
    """A run saves its state this often, and goes on from there if its node or its driver is lost.
    With null it never does."""


class RayPart(BaseModel):
    """A class that plugs into Ray, such as a Tune callback. Its secrets are read only when it is made."""

    model_config = ConfigDict(frozen=True, extra="forbid", serialize_by_alias=True, defer_build=True)

    kind: Reference = Field(alias="class")
    options: dict[str, JsonValue] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _holds_no_secret(self) -> Self:
        if has_literal("options", self.options):
            raise SettingError(
                "options", "a key, token or password would be stored. Write it as {env: NAME}."
            )
        return self


class Experiment(Section):
    name: str
    system: str = DEFAULT_SYSTEM
    data: dict[str, tuple[str, ...] | tuple[Fold, ...] | tuple[WalkForward, ...]]
    """The files of each role, such as `train` and `test`, or else `folds` or `walk_forward`."""
    seed: int = Field(0, ge=0, lt=2**63)
    settings: Changes = Field(default_factory=dict)
    search: Search | None = None
    ablation: Ablation | None = None
    baselines: tuple[str, ...] = ()
    resources: Resources = Field(default_factory=Resources)
    include: tuple[str, ...] = ()
    """Files beside your own code that travel with a job and are kept in OUT. Python files always do."""
    callbacks: tuple[RayPart, ...] = ()
    """Tune's callbacks and loggers, which are shown each run as a trial."""

    _file: Path | None = PrivateAttr(None)
    _places: dict[str, str] = PrivateAttr(default_factory=dict)
    _overridden: tuple[str, ...] = PrivateAttr(())
    _former_defaults: Changes = PrivateAttr(default_factory=dict)
    """Those that the study in OUT keeps. They lie beneath `settings`, and no run id rests on them."""
    _begun: Manifest | None = PrivateAttr(None)
    _frames: dict[str, Any] = PrivateAttr(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """Returns plain JSON values, which are also a valid experiment file. The order of keys matters."""
        return self.model_dump(mode="json")

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """Reads what `to_json` gave. It opens no file, so it works where the data is absent."""
        return cls.model_validate(values)

    def __eq__(self, other: object) -> bool:
        """Where the values were written makes no difference."""
        return isinstance(other, Experiment) and self.to_json() == other.to_json()

    def continuing(self, stored: Manifest | None) -> Self:
        """Returns a copy with the defaults and rules that the study in OUT began with, if there is one."""
        if stored is None or stored.system != self.system:
            return self
        former = {key: each.value for key, each in stored.kept_of(self.find_system().settings).items()}
        # Run ids rest on what is written. So a file may state a default that the study has had all along.
        restated = {key for key, value in self.settings.items() if former.get(key, ...) == value}
        restated -= stored.experiment.get("settings", {}).keys()
        for changes in self.ablation.variants.values() if self.ablation else ():
            restated -= changes.keys() & self._overridden  # There `--set` has a variant's value to replace.
        settings = {key: value for key, value in self.settings.items() if key not in restated}
        experiment = self.model_copy(update={"settings": settings})
        experiment._overridden = tuple(key for key in self._overridden if key in settings)
        experiment._former_defaults, experiment._begun = former, stored
        return experiment

    @property
    def revision(self) -> int:
        """That of the study in OUT, or `REVISION` for a new one."""
        return self._begun.revision if self._begun else REVISION

    def corrected(self) -> tuple[str, ...]:
        """Returns the manifest's `corrected`."""
        changes = changed_defaults(self.find_system().settings)
        return self._begun.corrected if self._begun else tuple(key for key, _ in changes)

    @property
    def files(self) -> dict[str, tuple[str, ...]]:
        """Absolute paths by role, outside any fold. A DataFrame has a label, such as `<DataFrame train>`."""
        return {role: cast(Any, paths) for role, paths in self.data.items() if role not in FOLD_KEYS}

    @property
    def folds(self) -> tuple[Fold, ...]:
        return cast(Any, self.data.get("folds", ()))

    @property
    def walks(self) -> tuple[WalkForward, ...]:
        return cast(Any, self.data.get("walk_forward", ()))

    @property
    def has_folds(self) -> bool:
        return bool(self.folds or self.walks)

    def listed_files(self) -> dict[str, tuple[str, ...]]:
        """Returns every list of paths, under its dotted key in the file."""
        listed = {f"data.{role}": paths for role, paths in self.files.items()}
        for index, fold in enumerate(self.folds):
            listed |= {f"data.folds.{index}.{role}": paths for role, paths in fold.files.items()}
        return listed | {f"data.walk_forward.{i}.files": walk.files for i, walk in enumerate(self.walks)}

    def data_with(self, replace: Callable[[str], Any]) -> dict[str, Any]:
        """Returns `data` as the file would have it, with each path replaced."""
        data = self.to_json()["data"]
        for holder in (data, *data.get("folds", ()), *data.get("walk_forward", ())):
            for role, paths in holder.items():
                if isinstance(paths, list) and role not in FOLD_KEYS:
                    holder[role] = [replace(path) for path in paths]
        return data

    def find_system(self) -> System[Any]:
        return find_system(self.system)

    def code_references(self) -> list[str]:
        """Lists the system, and each text that one of its `code_keys` is given."""
        keys, search, ablation = self.find_system().code_keys, self.search, self.ablation
        layers = [self.settings]
        layers += [*ablation.variants.values(), *ablation.searched_with.values()] if ablation else []
        values = [self.system, *(layer.get(key) for layer in layers for key in keys)]
        for key in keys:
            values += ablation.grid.get(key, ()) if ablation else ()
            values += choice.values if search and isinstance(choice := search.space.get(key), Choice) else ()
        return list(dict.fromkeys(value for value in values if isinstance(value, str)))

    def own_modules(self) -> list[str]:
        """Names the top-level modules of the user's own: those of its system, settings and callbacks."""
        references = [*self.code_references(), *(part.kind for part in self.callbacks)]
        paths = (each.partition(":")[0] for each in references if ":" in each)
        tops = dict.fromkeys(path.partition(".")[0] for path in paths)
        return [name for name in tops if name not in ("raydispatch", "ray", "gymnasium")]

    def build(self, *layers: Mapping[str, Any]) -> Any:
        """Builds the system's settings from its defaults, then `settings`, then each layer. Later wins."""
        values = dict(self.settings)
        for layer in layers:
            values |= layer
        return self.from_defaults(values)

    def from_defaults(self, values: Mapping[str, Any]) -> Any:
        """Builds the system's settings from these values alone, and the defaults that the study has."""
        return build(self.find_system().settings, {**self._former_defaults, **values})

    def applies(self, key: str, settings: Any) -> bool:
        """Says whether the algorithm of these settings reads a dotted setting."""
        return applies(settings, key) and self.find_system().applies(key, settings)

    def released(self, values: Mapping[str, V]) -> dict[str, V]:
        """Respells settings with their released keys. Run ids and the sampler rest on these."""
        return as_released(self.find_system().settings, values)

    def secret_variables(self) -> list[str]:
        """Names each environment variable that a setting takes a secret from."""
        return sorted(set(REFERENCE.findall(json.dumps([as_stored(self.to_json()), dotted(self.build())]))))

    def with_keys(self, change: Callable[[Mapping[str, Any]], Changes]) -> Self:
        """Returns a copy with `change` applied wherever settings are named."""
        update: dict[str, Any] = {"settings": change(self.settings)}
        if search := self.search:
            parts = {"space": change(search.space), "start": tuple(map(change, search.start))}
            update["search"] = search.model_copy(update=parts)
        if ablation := self.ablation:
            parts = {
                part: {name: change(changes) for name, changes in getattr(ablation, part).items()}
                for part in ("variants", "searched_with")
            }
            update["ablation"] = ablation.model_copy(update=parts | {"grid": change(ablation.grid)})
        return self.model_copy(update=update)

    def objective(self) -> Objective:
        """Returns what a search ranks by. Over folds, it is the share of gain, so that each weighs alike."""
        system, settings = self.find_system(), self.build()
        if self.search and self.search.objectives:
            return self.search.objectives[0]
        # A search among plants would otherwise pick the one whose own optimum is easiest to approach.
        one_problem = self.search and not self.search.space.keys() & system.problem(settings).keys()
        if self.has_folds and one_problem and self.gain_baselines():
            return Objective(metric=SHARE_OF_GAIN)
        return system.objective(settings)

    def gain_baselines(self) -> tuple[str, ...]:
        """Names the floor and the optimum that the share of gain rests on, if the system has both."""
        system = self.find_system()
        display = system.display(self.build())
        names = tuple(name for name in (display.floor, display.ceiling) if name and name in system.baselines)
        return names if len(names) == 2 else ()

    def single_run(self, variant: str | None = None) -> Changes:
        """Returns the changes of a single run: its variant's, except where `--set` gave a value."""
        if variant is None:
            return {}
        variants = self.ablation.variants if self.ablation else {}
        if variant not in variants:
            known = f"Its variants are {', '.join(variants)}." if variants else "It has no ablation."
            raise InputError(f"{self.name} has no variant {variant}. {known}{suggestion(variant, variants)}")
        return variants[variant] | {k: self.settings[k] for k in self._overridden if k in variants[variant]}

    def place(self, key: str) -> str:
        """Says where a dotted key of the file was written, or failing that the nearest key above it."""
        while key and key not in self._places:
            key = key.rpartition(".")[0]
        return self._places.get(key, self.name)

    def error(self, key: str, problem: str, index: int | None = None) -> InputError:
        """Returns a refusal that names the file and line of a key, or of one item in its list."""
        return InputError(f"{self.place(key if index is None else f'{key}.{index}')}: {key}: {problem}")
