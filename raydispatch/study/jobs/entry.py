"""Starts a submitted job on the cluster, in the unpacked folder that `package` made."""

import json
import os
import sys
from pathlib import Path

from raydispatch.core.errors import InputError, WorkError

EXPERIMENT = "job-experiment.yaml"
ORDER = "job-order.json"
VARIABLES, PAD = "job-variables.bin", "RAYDISPATCH_JOB_PAD"
"""Ray keeps a job's package, and shows its `env_vars` to whoever lists the jobs. So credentials are in the
package under a one-time pad, which is in `env_vars`, and neither tells anything alone."""
STARTED = "The cluster has reached the storage."
NO_ROLE = "AWS_EC2_METADATA_DISABLED"


def padded(content: bytes, pad: bytes) -> bytes:
    return bytes(one ^ other for one, other in zip(content, pad, strict=True))


def load_variables() -> None:
    """Sets the job's variables. Ray calls this as each worker starts."""
    variables = json.loads(padded(Path(VARIABLES).read_bytes(), bytes.fromhex(os.environ[PAD])))
    if "AWS_ACCESS_KEY_ID" in variables:
        os.environ.pop("AWS_SESSION_TOKEN", None)  # The node's own would not go with our key.
    elif any(name.startswith("AWS_") for name in variables):
        os.environ.setdefault(NO_ROLE, "false")  # Otherwise a given endpoint would rule the node's role out.
    os.environ.update(variables)


def _check_storage(out: str, job_id: str | None) -> None:
    from raydispatch.results.store import open_storage
    from raydispatch.results.writer import probe
    from raydispatch.study.jobs.record import read_record

    if job_id and getattr(read_record(open_storage(out)), "job_id", None) != job_id:
        raise InputError(
            f"The cluster's head does not see the {out} that the submitting machine sees, so the results "
            "would be out of reach. Give a folder that both mount at one path, or an s3:// address; or, if "
            "it is meant to be on the cluster alone, add --remote-out."
        )
    probe(out)


def main() -> None:
    load_variables()
    order = json.loads(Path(ORDER).read_text())
    try:
        _check_storage(order["out"], order["recorded_job_id"])
    except (InputError, WorkError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    print(STARTED, flush=True)
    command = ["run", EXPERIMENT, f"--out={order['out']}", "--address=auto", *order["flags"]]
    os.execv(sys.executable, [sys.executable, "-m", "raydispatch", *command])


if __name__ == "__main__":
    main()
