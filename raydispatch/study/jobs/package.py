"""Packs what travels with a job: the experiment, its data, this package and a user's own modules."""

import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raydispatch.core.errors import InputError
from raydispatch.core.yaml_output import dump_yaml
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.own_files import travelling_files
from raydispatch.study.jobs import entry
from raydispatch.study.own_code import add_code

MAX_UPLOAD_BYTES = 100 * 2**20
ENTRYPOINT = f"exec python -m {entry.__name__}"
STOP_WAIT_SECONDS = 90
"""A stopped driver has this long to store what has finished. Ray's own 3 s would lose runs."""

_PACKAGE = Path(__file__).parents[2]
_CREDENTIALS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
# Not those that name a profile, a file or a proxy, which would mean nothing on the cluster.
_S3_SETTINGS = (
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
    "AWS_S3_ADDRESSING_STYLE",
    "AWS_REQUEST_CHECKSUM_CALCULATION",
    "AWS_RESPONSE_CHECKSUM_VALIDATION",
)


def aws_variables(*, credentials: bool) -> dict[str, str]:
    names = [*_S3_SETTINGS, *(_CREDENTIALS if credentials else ())]
    # Without our keys the head may need its role, which this machine may allow it, but not forbid.
    if credentials or os.environ.get(entry.NO_ROLE, "").lower() == "false":
        names.append(entry.NO_ROLE)
    return {name: os.environ[name] for name in names if os.environ.get(name)}


def pack(
    experiment: Experiment,
    order: Mapping[str, Any],
    variables: Mapping[str, str],
    folder: Path,
    policies: Mapping[str, bytes] | None = None,
) -> dict[str, Any]:
    """Stages the job in an empty folder, and returns its Ray `runtime_env`. Runs go on from `policies`."""
    # A file keeps its name, which the results go by. One that serves two roles is sent once.
    paths = dict.fromkeys(path for paths in experiment.listed_files().values() for path in paths)
    sent = {path: f"job-data/{number}/{Path(path).name}" for number, path in enumerate(paths)}
    data = experiment.data_with(sent.__getitem__) | {role: [f"job-data/{role}"] for role in policies or {}}
    moved = experiment.to_json() | {"data": data}
    files = {name: Path(path) for path, name in sent.items()}
    own, plain = travelling_files(experiment), json.dumps(variables).encode()
    pad = secrets.token_bytes(len(plain))

    archive = folder / "job.zip"
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as package:
        # Unpacked, what `writestr` adds is for its owner's eyes only.
        package.writestr(entry.VARIABLES, entry.padded(plain, pad))
        package.writestr(entry.ORDER, json.dumps(order))
        package.writestr(entry.EXPERIMENT, dump_yaml(moved))
        for role, content in (policies or {}).items():
            package.writestr(f"job-data/{role}", content)
        for name, path in files.items():
            package.write(path, name)
        add_code(package, experiment, own)
    if archive.stat().st_size > MAX_UPLOAD_BYTES:
        largest = max((files | own).values(), key=lambda file: file.stat().st_size)
        raise InputError(
            f"Packed, the job is over Ray's limit of {MAX_UPLOAD_BYTES // 2**20} MB; its largest "
            f"file is {largest}. Make that smaller, or copy it to the head and use "
            "`run --address auto` there."
        )

    # Apart from the rest, so that a cluster keeps one copy, and its compiled code, for many jobs.
    code = shutil.copytree(
        _PACKAGE, folder / _PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__", "bundled", ".*")
    )
    return {
        "working_dir": str(archive),
        "py_modules": [str(code)],
        "worker_process_setup_hook": f"{entry.__name__}.{entry.load_variables.__name__}",
        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(STOP_WAIT_SECONDS), entry.PAD: pad.hex()},
    }
