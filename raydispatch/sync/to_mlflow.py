"""Runs as MLflow's runs, by default in an experiment that is named after the study."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from requests.exceptions import RetryError

from raydispatch.analysis.wording import setting_text
from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.secret import hidden
from raydispatch.results.reader import Results
from raydispatch.sync.identity import study_key
from raydispatch.sync.runs import Outage, TrackedRun

# MLflow reads these as it loads. Left alone it reports its use to its makers, and retries for minutes.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")

from mlflow.entities import Metric, Param, Run
from mlflow.exceptions import MlflowException
from mlflow.tracking import MlflowClient

_STUDY, _RUN_ID, _REVISION = "raydispatch.study", "raydispatch.run_id", "raydispatch.revision"
_STATUSES = {"done": "FINISHED", "pruned": "KILLED", "failed": "FAILED"}
_LONGEST_KEY, _LONGEST_VALUE = 250, 5000


class MLflow:
    """Tags mark our runs. The revision is tagged last, so a copy that was cut short is known by its lack."""

    def __init__(self, uri: str, results: Results, experiment: str | None) -> None:
        uri, self._name, self._results = _tracking_uri(uri), experiment or results.manifest.name, results
        if uri.partition(":")[0] == "databricks" and not self._name.startswith("/"):
            raise InputError(
                "Databricks knows an experiment by its path in the workspace. "
                f"Give one, such as --mlflow-experiment /Shared/{self._name}."
            )
        self.place = f"the MLflow experiment {self._name} at {hidden(uri)}"
        self._experiment = self._study = ""
        self._has_answered = False
        self._copies: dict[str, str] = {}
        with self._explained():
            self._client = MlflowClient(uri)

    def revisions(self) -> dict[str, int]:
        with self._explained():
            self._experiment = self._find_experiment()
            pages = [self._client.search_runs([self._experiment])]
            while token := pages[-1].token:
                pages.append(self._client.search_runs([self._experiment], page_token=token))
            copies: list[Run] = [copy for page in pages for copy in page if _STUDY in copy.data.tags]
            held: dict[str, dict[str, int]] = defaultdict(dict)
            for tags in (copy.data.tags for copy in copies if _REVISION in copy.data.tags):
                held[tags[_STUDY]].setdefault(tags[_RUN_ID], int(tags[_REVISION]))
            self._study, self._copies = self._study or study_key(self._results, held), {}
            for copy in (copy for copy in copies if copy.data.tags[_STUDY] == self._study):
                if _REVISION not in copy.data.tags or copy.data.tags[_RUN_ID] in self._copies:
                    self._client.delete_run(copy.info.run_id)
                else:
                    self._copies[copy.data.tags[_RUN_ID]] = copy.info.run_id
        return held[self._study]

    def _find_experiment(self) -> str:
        found = self._client.get_experiment_by_name(self._name)
        self._has_answered = True
        if found and found.lifecycle_stage != "active":
            raise InputError(f"Can't sync to {self.place}: it was deleted. Restore it, or run `mlflow gc`.")
        return found.experiment_id if found else self._client.create_experiment(self._name)

    def add(self, run: TrackedRun, revision: int) -> None:
        now_ms = int(1000 * time.time())
        tags = {name: str(value)[:_LONGEST_VALUE] for name, value in run.labels.items()}
        tags |= {_STUDY: self._study, _RUN_ID: run.run_id}
        params = {_key(key): setting_text(value)[:_LONGEST_VALUE] for key, value in run.settings.items()}
        metrics = [
            Metric(_key(name), value, now_ms, step)
            for name, points in run.scalars.items()
            for step, value in points
        ]
        with self._explained():
            started_ms = now_ms - int(1000 * run.seconds)
            copy = self._client.create_run(self._experiment, started_ms, tags, run.run_id).info.run_id
            self._client.log_batch(copy, metrics, [Param(*pair) for pair in params.items()], synchronous=True)
            self._client.set_terminated(copy, _STATUSES[run.labels["status"]], now_ms)
            self._client.set_tag(copy, _REVISION, revision, synchronous=True)
        self._copies[run.run_id] = copy

    def remove(self, run_id: str) -> None:
        with self._explained():
            self._client.delete_run(self._copies.pop(run_id))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (MlflowException, OSError) as error:
            reason = hidden(str(error)).strip()[:400]
            kind = Outage if isinstance(error, MlflowException) and self._may_pass(error) else WorkError
            raise kind(f"Can't sync to {self.place}. Check the URI and the server. ({reason})") from None

    def _may_pass(self, error: MlflowException) -> bool:
        """MLflow gives a lost connection the status 500. Before any answer, that is more likely a typo."""
        status, was_retried = error.get_http_status_code(), isinstance(error.__context__, RetryError)
        return was_retried or status in (429, 503) or (self._has_answered and status >= 500)


def _tracking_uri(given: str) -> str:
    """MLflow takes whatever has no scheme for a folder, and would make one named after the server."""
    if not (given := given.strip()):
        raise InputError("--mlflow is empty. Give a tracking URI, such as http://127.0.0.1:5000.")
    if re.fullmatch(r"(localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1\]):\d+(/.*)?", given):
        return f"http://{given}"
    is_server = re.fullmatch(r"([^/]*@)?(localhost|[\w-]+(\.[\w-]+)+|[^/]+:\d+)(/.*)?", given)
    if is_server and not Path(given).is_dir():
        # Guessing http could send a token in the clear.
        raise InputError(
            "--mlflow needs a scheme. Begin a server with https:// or http://, "
            "a database with sqlite:///, and a new folder with ./"
        )
    return given


def _key(name: str) -> str:
    """MLflow takes few signs in a name, and none that would read as a path out of its folder."""
    parts = (re.sub(r"[^\w. -]|^\.", "_", part) or "_" for part in name.split("/"))
    return "/".join(parts)[:_LONGEST_KEY]
