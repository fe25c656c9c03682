"""The Python interface: a thin front over study/, analysis/ and results/."""

import json
import operator
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from raydispatch.api.results import Results
from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.store import Location
from raydispatch.study.process import generator_kept

if TYPE_CHECKING:
    from raydispatch.experiment.data import DataByRole
    from raydispatch.experiment.load import Source

Overrides = Mapping[str, Any] | Iterable[str]


@generator_kept()
def run(
    experiment: "Source",
    out: Location,
    *,
    overrides: Overrides = (),
    data: "DataByRole | None" = None,
    address: str | None = None,
    retry_failed: bool = False,
    accept_code_change: bool = False,
    progress: bool = True,
) -> Results:
    """Runs or resumes a study on Ray and writes its report, as `raydispatch run` does.

    Args:
        experiment: A YAML file, the name of a bundled experiment, or a mapping shaped like the file.
        out: The folder or s3:// address for the results.
        overrides: Values by dotted key, or the `KEY=VALUE` texts that `--set` takes.
        data: For a role such as `train` or `test`, a file, a DataFrame or a list of them. They replace the
            experiment's own data for that role. `folds` and `walk_forward` take what they do in the file.
        address: A Ray cluster's `host:port`, or `auto`. Without it, a private local Ray is started.
        retry_failed: Whether to repeat the runs that failed earlier.
        accept_code_change: Whether to resume although your own code has changed since the stored runs.
        progress: Whether to show progress on stderr.

    Returns:
        The study's results. Failed runs are stored as such, and give a `RuntimeWarning`.

    Raises:
        InputError: The experiment or its data is wrong.
        WorkError: The storage or the cluster failed.

    Example:
        >>> results = raydispatch.run("quickstart", "out", overrides={"search.trials": 4})
    """
    from raydispatch.study import api as engine

    trouble = engine.run(
        experiment,
        out,
        overrides=_as_texts(overrides),
        data=data,
        address=address,
        retry_failed=retry_failed,
        accept_code_change=accept_code_change,
        progress=progress,
    )
    return _reported(out, trouble)


@generator_kept()
def resume(
    out: Location,
    *,
    overrides: Overrides = (),
    address: str | None = None,
    retry_failed: bool = False,
    accept_code_change: bool = False,
    trust_code: bool = False,
    progress: bool = True,
) -> Results:
    """Goes on with a study from the experiment, data and code that it keeps, as `raydispatch resume` does.

    Args:
        out: The study's folder or s3:// address.
        overrides: Values by dotted key, or the `KEY=VALUE` texts that `--set` takes. The study keeps them.
        address: A Ray cluster's `host:port`, or `auto`. Without it, a private local Ray is started.
        retry_failed: Whether to repeat the runs that failed earlier.
        accept_code_change: Whether to resume although your own code has changed since the stored runs.
        trust_code: Whether to import the code that the study keeps, although somebody else stored it.
        progress: Whether to show progress on stderr.

    Returns:
        The study's results. Failed runs are stored as such, and give a `RuntimeWarning`.

    Raises:
        InputError: `out` holds no study, or the study can't take an override.
        WorkError: The storage or the cluster failed.

    Example:
        >>> results = raydispatch.resume("out", overrides={"search.trials": 40})
    """
    from raydispatch.study import api as engine

    trouble = engine.resume(
        out,
        overrides=_as_texts(overrides),
        address=address,
        trust_code=trust_code,
        retry_failed=retry_failed,
        accept_code_change=accept_code_change,
        progress=progress,
    )
    return _reported(out, trouble)


def _reported(out: Location, trouble: str | None) -> Results:
    results = Results(out)
    results.report()
    if trouble:
        warnings.warn(trouble, RuntimeWarning, stacklevel=4)
    return results


def train(
    experiment: "Source",
    out: Location,
    *,
    seed: int | None = None,
    variant: str | None = None,
    fold: str | None = None,
    overrides: Overrides = (),
    data: "DataByRole | None" = None,
    progress: bool = True,
) -> Results:
    """Does one run in this process, without Ray and without the search, as `raydispatch train` does.

    Args:
        experiment: A YAML file, the name of a bundled experiment, or a mapping shaped like the file.
        out: The folder or s3:// address for the results. Runs on the same data may share one.
        seed: The run's seed. Without it, the run takes the experiment's.
        variant: One of the ablation's variants.
        fold: One of the data's folds. Without it, an experiment with folds takes its last.
        overrides: Values by dotted key, or the `KEY=VALUE` texts that `--set` takes.
        data: Files or DataFrames by role, as for `run`.
        progress: Whether to print each evaluation on stderr.

    Returns:
        The results in `out`, which hold this run and any earlier ones.

    Raises:
        InputError: The experiment or its data is wrong.
        WorkError: The storage failed, or the run did. A failed run is stored as such.

    Example:
        >>> results = raydispatch.train("quickstart", "one", seed=3, overrides={"agent.steps": 50_000})
    """
    from raydispatch.study import api as engine

    texts, seed = _as_texts(overrides), _whole(seed)
    variant, fold = (None if name is None else str(name) for name in (variant, fold))
    done = engine.train(
        experiment, out, seed=seed, variant=variant, fold=fold, overrides=texts, data=data, progress=progress
    )
    if done.error:
        raise WorkError(f"{done.run_id} failed: {done.error}")
    return Results(out)


def _as_texts(overrides: Overrides) -> list[str]:
    """JSON is YAML, so each value is read back as it was given."""
    from raydispatch.experiment.tree import Frame, Node

    def as_text(value: Any) -> str:
        if isinstance(value, Frame):
            raise InputError("overrides can't hold a DataFrame. Give it as data={'train': frame}.")
        return str(value)

    if not isinstance(overrides, Mapping):
        return [overrides] if isinstance(overrides, str) else list(overrides)
    values = Node.of(overrides, "overrides").plain()
    return [f"{key}={json.dumps(v, ensure_ascii=False, default=as_text)}" for key, v in values.items()]


def _whole(seed: Any) -> int | None:
    """NumPy's whole numbers as Python's, which run ids and Parquet take."""
    try:
        return None if seed is None else operator.index(seed)
    except TypeError:
        raise InputError(f"seed should be a whole number (got {seed!r}).") from None
