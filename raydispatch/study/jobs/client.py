"""Gives Ray's Jobs client time limits, and failures that say what to do."""

import hmac
import logging
import os
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import ray
import requests
from ray.exceptions import AuthenticationError
from ray.job_submission import JobSubmissionClient

from raydispatch.core.errors import InputError, WorkError
from raydispatch.study.cluster.private import HookedJobsClient, auth_headers
from raydispatch.study.jobs.record import ADDRESS_VARIABLE
from raydispatch.study.process import environment

HOW_TO_GIVE_A_TOKEN = (
    "Give its token in RAY_AUTH_TOKEN, or the file that holds it in RAY_AUTH_TOKEN_PATH "
    "(`ray get-auth-token` on the head prints it). For a cluster without one, set RAY_AUTH_MODE=disabled."
)
_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 60
_UPLOAD_SECONDS = 900


def jobs_url(address: str) -> str:
    url = address if "://" in address else f"http://{address}"
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or address == "auto" or "@" in url or "?" in url:
        # The address isn't repeated: it may hold a password.
        raise InputError(
            "--address should be the URL of the cluster's dashboard, such as http://127.0.0.1:8265, with no "
            "credentials in it."
        )
    return url.rstrip("/")


def seal(url: str) -> str:
    """Signs the URL with our token, or returns nothing where tokens are off."""
    token = "".join(_headers(url).values())
    return hmac.new(token.encode(), url.encode(), "sha256").hexdigest() if token else ""


def _headers(url: str) -> dict[str, str]:
    path = os.environ.get("RAY_AUTH_TOKEN_PATH")
    if path and not os.environ.get("RAY_AUTH_TOKEN") and not os.access(path, os.R_OK):
        raise InputError(
            f"RAY_AUTH_TOKEN_PATH names {path}, which can't be read. Point it at the token's file."
        )
    try:
        return auth_headers()
    except AuthenticationError:
        raise InputError(f"The cluster at {url} needs a token. {HOW_TO_GIVE_A_TOKEN}") from None


class JobsClient(HookedJobsClient):
    def __init__(self, address: str) -> None:
        self.url = jobs_url(address)
        for name in ("ray", "ray.dashboard.modules.dashboard_sdk", JobSubmissionClient.__module__):
            logging.getLogger(name).setLevel(logging.ERROR)
        headers = _headers(self.url)
        try:
            # Ray would let RAY_ADDRESS win over the address that it is given, and this wins over that.
            with environment({ADDRESS_VARIABLE: self.url}):
                super().__init__(self.url, headers=headers)
        except (InputError, WorkError):
            raise
        except (RuntimeError, requests.RequestException, KeyError, TypeError):
            raise self._no_dashboard("something else answers") from None

    def check_version(self) -> None:
        theirs = self.ray_version()
        if theirs.split(".")[:2] != ray.__version__.split(".")[:2]:
            raise InputError(
                f"The cluster at {self.url} runs Ray {theirs}, and raydispatch needs "
                f"{ray.__version__}. Install this version of raydispatch on its nodes."
            )

    def send(
        self, request: Callable[..., Any], method: str, endpoint: str, **options: Any
    ) -> requests.Response:
        timeout = _UPLOAD_SECONDS if method == "PUT" else (_CONNECT_SECONDS, _ANSWER_SECONDS)
        try:
            return request(method, endpoint, timeout=timeout, **options)
        except AuthenticationError:
            raise InputError(f"The cluster at {self.url} refused our token. {HOW_TO_GIVE_A_TOKEN}") from None
        except requests.RequestException as error:
            raise self._no_dashboard(type(error).__name__) from None

    def refusal(self, response: requests.Response) -> Exception:
        last_line = response.text.strip().rpartition("\n")[2][:300]
        return WorkError(f"The cluster at {self.url} answered {response.status_code}: {last_line}")

    def _no_dashboard(self, reason: str) -> WorkError:
        return WorkError(
            f"No Ray dashboard answers at {self.url} ({reason}). Check that the cluster is up, that this "
            "is its dashboard's port (usually 8265), and that any tunnel to it is open."
        )
