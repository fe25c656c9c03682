"""A real S3 server on loopback, for any test: ask for the fixture `s3`."""

import logging
import secrets
from contextlib import contextmanager

import pytest


class S3Server:
    """moto, in a thread of this process. Its objects outlast a restart."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.port = 0
        self._start()
        self.env = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "AKIAINVENTEDKEY",
            "AWS_SECRET_ACCESS_KEY": "invented-secret-for-tests",
            "AWS_REGION": "us-east-1",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.out = ""

    def _start(self):
        from moto.moto_server.threaded_moto_server import ThreadedMotoServer

        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()
        self.port = self._server.get_host_and_port()[1]

    def stop(self):
        self._server.stop()

    @contextmanager
    def outage(self):
        """Connections are refused until the block ends."""
        self.stop()
        try:
            yield
        finally:
            self._start()


@pytest.fixture(scope="session")
def s3_server():
    server = S3Server()
    yield server
    server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch):
    """The server, with `out` an address in a new bucket, and the AWS variables set."""
    import boto3

    for name in ("AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN", "AWS_PROFILE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in s3_server.env.items():
        monkeypatch.setenv(name, value)
    bucket = f"studies-{secrets.token_hex(4)}"
    boto3.client("s3", endpoint_url=s3_server.env["AWS_ENDPOINT_URL"]).create_bucket(Bucket=bucket)
    s3_server.out = f"s3://{bucket}/study"
    return s3_server
