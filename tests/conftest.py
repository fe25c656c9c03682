import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

pytest_plugins = ["tests.s3_server"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Finds a real file under ../shared, or skips: those files are other people's and aren't shipped."""

    def find(name):
        path = ROOT.parent / "shared" / name
        if not path.exists():
            pytest.skip(f"../shared/{name} is other people's data, and is not here")
        return path

    return find


@pytest.fixture(scope="session")
def cli():
    """Runs the command line as a user does, and checks its exit status."""

    def run(*args, status=0, cwd=None, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "raydispatch", *map(str, args)],
            capture_output=True,
            text=True,
            cwd=cwd,
            env=os.environ | (env or {}),
            timeout=900,
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr or status == 1, done.stderr
        return done

    return run
