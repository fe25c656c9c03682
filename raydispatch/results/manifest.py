"""What a study is and what it means to run: `manifest.json`."""

import hashlib
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import to_jsonable_python

from raydispatch.core.bundled import bundled_system
from raydispatch.core.declarations import Formerly, changed_defaults
from raydispatch.core.display import Display, Objective
from raydispatch.core.errors import WorkError
from raydispatch.core.settings import Section
from raydispatch.core.space import Choice, Dimension, Range
from raydispatch.results import upgrade
from raydispatch.results.ranking import Criteria
from raydispatch.results.store import Storage
from raydispatch.results.store.storage import read_json, write_json

MANIFEST = "manifest.json"
EARLIER_CODE = "earlier-code"
"""The document that lists the user's `files` that have changed, and the `runs` that were done before."""
RETIRED = "retired"
"""The document that lists the runs that the user has retired."""
REVISION = 2
"""Rises with each release whose engine scores or refuses differently. A study keeps the one it began with."""
_PACKAGES = "raydispatch ray torch numpy numba gymnasium optuna highspy scipy pyarrow duckdb pandas"

Stage = Literal["search", "confirm", "ablation", "baseline", "train"]


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def problem_key(problem: Mapping[str, Any]) -> str:
    """The `problem` column for `System.problem(settings)`. 5 and 5.0 are the same problem."""
    alike = json.loads(json.dumps(dict(problem)), parse_int=float)
    return hashlib.sha256(json.dumps(alike, sort_keys=True).encode()).hexdigest()[:12]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class DataFile(_Stored):
    """One of the experiment's files. `Writer.store_series` and `store_file` make these."""

    role: str
    """Its key under the experiment's `data`: train, validate, test or a system's own."""
    name: str
    """The file's stem."""
    digest: str
    """SHA-256 of a series' values, or of a raw file's bytes."""
    kind: Literal["series", "file"] = "series"
    source: str = ""
    """The path that it was read from."""
    fold: str | None = None
    """The fold in which it has this role. A file has an entry for each."""


class PlannedRun(_Stored):
    """A run that the study means to make, so that a missing one can be counted."""

    stage: Stage
    run_id: str | None = None
    """None while it isn't known, as before the search has a winner."""
    variant: str | None = None
    cell: dict[str, Any] = {}
    """Its values of the grid's settings."""
    seed: int | None = None
    fold: str | None = None
    problems: tuple[str, ...] = ()
    """For a baseline: each `problem` that it is the baseline of, besides the one in its own row."""


class Manifest(_Stored):
    name: str
    system: str
    id: str = ""
    """The study's own, which it keeps wherever it is moved. The first releases gave none."""
    revision: int = REVISION
    experiment: dict[str, Any]
    """The resolved experiment. The engine resumes from it, and the report lists it."""
    display: Display
    objective: Objective
    """The system's objective, which the shares are shares of."""
    search_objective: Objective | None = None
    """What the search ranks by, where that is something else."""
    criteria: Criteria = Field(default_factory=Criteria)
    """The search's objectives, if it names any, and its constraints."""
    metrics: tuple[str, ...] = ()
    """Columns that `episodes` has even while it is empty."""
    data: tuple[DataFile, ...] = ()
    versions: dict[str, str] = Field(default_factory=package_versions)
    variants: dict[str, dict[str, Any]] = {}
    """Each variant's dotted settings, in order. The first is what the others are compared with."""
    grid: dict[str, list[Any]] = {}
    space: dict[str, Any] = {}
    """For each searched setting, a list of choices or a mapping with `low`, `high` and `scale`.
    It may be given as `dimensions` returns it."""
    baselines: tuple[str, ...] = ()
    code: dict[str, str] = {}
    """A hash of each Python file of the user's own that the runs use."""
    corrected: tuple[str, ...] = ()
    """A setting's key for each change of its default that came before the study began."""
    without_effect: tuple[str, ...] = ()
    """What `check` said of settings that can have no effect."""
    searched_folds: tuple[str, ...] = ()
    """The folds on which the trials run."""
    walks: dict[str, tuple[str, ...]] = {}
    """The folds of each market of `walk_forward`, in order. Empty if each period begins with empty stores."""
    planned: tuple[PlannedRun, ...] = ()
    """Each run of the ablation and the baselines."""
    planned_counts: dict[str, int] = {}
    """The number of runs in stages that `planned` doesn't list: search and confirm."""

    @field_validator("space")
    @classmethod
    def _as_stored(cls, space: dict[str, Any]) -> dict[str, Any]:
        return to_jsonable_python(space)

    @property
    def dimensions(self) -> dict[str, Dimension]:
        """`space`, in the types that the search draws from."""
        return {
            key: Range(**each) if isinstance(each, dict) and "low" in each else Choice(each)
            for key, each in self.space.items()
        }

    def kept_of(self, settings: type[Section]) -> dict[str, Formerly]:
        """The former defaults of a system's settings that the study keeps, by dotted key."""
        kept, passed = {}, list(self.corrected)
        for key, former in changed_defaults(settings):
            if key in passed:
                passed.remove(key)
            elif key not in kept:
                kept[key] = former
        return kept

    @property
    def kept_defaults(self) -> dict[str, Formerly]:
        """The same for a bundled system. Reading a study never imports the code of a user's own."""
        system = bundled_system(self.system)
        return self.kept_of(system.settings) if system else {}

    @property
    def former_defaults(self) -> dict[str, Any]:
        return {key: former.value for key, former in self.kept_defaults.items()}

    @property
    def searched_with(self) -> dict[str, dict[str, Any]]:
        """The variants whose own searches ran under other settings, with those settings."""
        return (self.experiment.get("ablation") or {}).get("searched_with", {})

    @property
    def folds(self) -> list[str]:
        return list(dict.fromkeys(file.fold for file in self.data if file.fold is not None))

    @property
    def ranking_objective(self) -> Objective:
        return self.search_objective or self.objective

    @property
    def column_keys(self) -> list[str]:
        """Every searched or varied setting. Each has a column in `runs`."""
        varied = [key for each in (*self.variants.values(), *self.searched_with.values()) for key in each]
        return list(dict.fromkeys([*self.space, *varied, *self.grid]))

    def planned_count(self, stage: str) -> int:
        return self.planned_counts.get(stage, sum(run.stage == stage for run in self.planned))


def write_manifest(storage: Storage, manifest: Manifest) -> None:
    write_json(storage, MANIFEST, manifest.model_dump(mode="json"))


def read_manifest(storage: Storage) -> Manifest | None:
    """The stored manifest, brought up to date, or None if there is none."""
    if (content := read_json(storage, MANIFEST)) is None:
        return None
    try:
        return Manifest.model_validate(upgrade.manifest(content))
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise WorkError(
            f"{storage.address}/{MANIFEST} is damaged at {place}. Restore it from a copy."
        ) from None
