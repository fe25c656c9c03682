"""Fetches the stored policies that an experiment's runs go on from."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from raydispatch.core.errors import InputError, SettingError, WorkError
from raydispatch.experiment.folds import shared_steps
from raydispatch.series.model import Series
from raydispatch.systems.contract import StoredRun

if TYPE_CHECKING:
    from raydispatch.results.reader import Results

_KEY = "agent.start_from"


def fetch_policy(source: StoredRun, system: str, tests: Iterable[Series]) -> bytes:
    """Returns the run's entry of `Data.files`. The series that it will be tested on must be new to it."""
    results = open_study(f"{_KEY}.out", source.out, system)
    try:
        run, policy = results.run(source.run), results.policy(source.run)
    except InputError as error:
        raise SettingError(f"{_KEY}.run", str(error)) from None
    if not policy:
        raise SettingError(f"{_KEY}.run", f"{source.run} left no policy. Choose a training run that is done.")
    if seen := seen_in(results, [run.fold], tests):
        raise SettingError(
            f"{_KEY}.run",
            f"{source.run} was trained or validated on {seen[0].name}, so {seen[1].name} can't be a fair "
            "test of what follows from it. Test on other data.",
        )
    return StoredRun.pack(run.settings, policy)


def open_study(key: str, out: str, system: str) -> "Results":
    """Opens the study that the experiment names under this key."""
    from raydispatch.results.reader import Results

    try:
        results = Results(out if "://" in out else Path(out).expanduser())
    except (InputError, WorkError) as error:
        raise SettingError(key, str(error)) from None
    if results.manifest.system != system:
        raise SettingError(key, f"that is a study of {results.manifest.system}, not of {system}.")
    return results


def seen_in(
    results: "Results", folds: Collection[str | None], tests: Iterable[Series]
) -> tuple[Series, Series] | None:
    """Returns a series that runs of these folds trained or validated on, and a test that overlaps it."""
    files = (f for f in results.manifest.data if f.role in ("train", "validate") and f.fold in (None, *folds))
    seen = [results.series(file) for file in files]
    return next(((each, test) for test in tests for each in seen if shared_steps(each, test)), None)
