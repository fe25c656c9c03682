"""A study in an S3 bucket, at any endpoint, set up by the usual AWS variables."""

import logging
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies_environment, proxy_bypass_environment  # type: ignore[attr-defined]

from pyarrow import fs

from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.secret import hidden
from raydispatch.results.store import s3_errors
from raydispatch.results.store.storage import Storage

T = TypeVar("T")

FIRST_CONTACT_SECONDS = 15.0
"""An endpoint that this process has never connected to is more likely mistyped than away."""
STALL_SECONDS = 15.0
"""A request that gets no byte for so long is made again."""
_SILENT_SECONDS = 5

_reached: set[str | None] = set()


def endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None


def needs_instance_role() -> bool:
    """Whether the metadata address is the only place left to get credentials from."""
    files = (
        os.environ.get("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
        os.environ.get("AWS_WEB_IDENTITY_TOKEN_FILE", ""),
    )
    given = os.environ.get("AWS_ACCESS_KEY_ID") or any(Path(file).expanduser().is_file() for file in files)
    return not given and not endpoint()


def _proxy_for(url: str) -> dict[str, Any] | None:
    """Reads HTTP_PROXY, HTTPS_PROXY and NO_PROXY, which pyarrow doesn't."""
    target = urlsplit(url if "://" in url else f"https://{url}")
    given = getproxies_environment().get(target.scheme)
    if not given or proxy_bypass_environment(target.netloc):
        return None
    with suppress(ValueError):
        proxy = urlsplit(given if "://" in given else f"http://{given}")
        if proxy.scheme in ("http", "https") and proxy.hostname:
            port = proxy.port or (80 if proxy.scheme == "http" else 443)
            login = {"username": unquote(proxy.username or ""), "password": unquote(proxy.password or "")}
            return {"scheme": proxy.scheme, "host": proxy.hostname, "port": port} | login
    raise InputError(f"{target.scheme.upper()}_PROXY should be written http://HOST:PORT.")


def _asks_for_virtual_hosts() -> bool:
    style = os.environ.get("AWS_S3_ADDRESSING_STYLE") or "auto"
    if style not in ("auto", "path", "virtual"):
        raise InputError(f"AWS_S3_ADDRESSING_STYLE is {style}. Set it to virtual, path or auto.")
    return style == "virtual"


class Bucket(Storage):
    def __init__(self, address: str) -> None:
        path = address.partition("://")[2]
        if "?" in path or re.match(r"[^/]*@|[^/]*:.*@", path):
            raise InputError(
                "An s3:// address takes no credentials or options. Give s3://BUCKET/PATH, and set "
                "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL."
            )
        parts = [part for part in path.split("/") if part]
        if not parts or not re.fullmatch(r"[\w.-]+", parts[0]) or {".", ".."} & set(parts):
            raise InputError("An s3:// address is written s3://BUCKET/PATH.")
        self._bucket = parts[0]
        self._root = "/".join(parts)
        self.address = f"s3://{self._root}"

    @cached_property
    def _s3(self) -> Any:
        if not needs_instance_role():
            os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        if endpoint():  # Otherwise uploads come in chunks with a trailer, which several stores reject.
            os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
        proxy = _proxy_for(endpoint() or f"https://{self._bucket}.s3.{region or 'us-east-1'}.amazonaws.com")
        if proxy and not region and not endpoint():
            raise InputError("Behind a proxy the bucket's region can't be looked up. Set AWS_REGION.")
        return fs.S3FileSystem(
            region=region or ("us-east-1" if endpoint() else fs.resolve_s3_region(self._bucket)),
            endpoint_override=(endpoint() or "").rstrip("/") or None,
            tls_ca_file_path=os.environ.get("AWS_CA_BUNDLE") or None,
            connect_timeout=5,
            request_timeout=STALL_SECONDS,
            proxy_options=proxy,
            force_virtual_addressing=_asks_for_virtual_hosts(),
            allow_delayed_open=True,  # A small file is then one request, not three.
            # Its own retries are deaf to Ctrl-C, and miss faults that pass, such as `IncompleteBody`.
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        )

    def open(self, name: str) -> BinaryIO:
        return self._patiently("read", lambda: self._s3.open_input_file(f"{self._root}/{name}"))

    def read(self, name: str) -> bytes:
        def get() -> bytes:
            with self._s3.open_input_file(f"{self._root}/{name}") as file:
                return file.read()

        return self._patiently("read", get)

    def write(self, name: str, content: bytes) -> None:
        def put() -> None:
            with self._s3.open_output_stream(f"{self._root}/{name}", compression=None) as file:
                file.write(content)

        self._patiently("write to", put)

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._patiently("delete from", lambda: self._s3.delete_file(f"{self._root}/{name}"))

    def names(self, folder: str = "") -> list[str]:
        selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
        found = self._patiently("read", lambda: self._s3.get_file_info(selector))
        return sorted(entry.base_name for entry in found)

    def discard_unfinished(self) -> None:
        """An upload that was cut short is never seen; expiring it is the bucket's own business."""

    def _patiently(self, action: str, request: Callable[[], T]) -> T:
        began, pause_seconds = time.monotonic(), 0.2
        url = endpoint()
        place = f"{self.address} at {hidden(url)}" if url else self.address
        while True:
            try:
                answer = request()
                _reached.add(url)
                return answer
            except FileNotFoundError:
                _reached.add(url)
                raise
            except InputError:
                raise
            except (OSError, ValueError) as error:
                reason = hidden(self._explained(str(error)))
            waited, patience = time.monotonic() - began, self.patience_seconds
            if url not in _reached and s3_errors.is_unreachable(reason):
                patience = min(patience, FIRST_CONTACT_SECONDS)
            if (cure := s3_errors.lasting_cure(reason, self._bucket)) or waited >= patience:
                cure = cure or s3_errors.cure_after_waiting(reason)
                raise WorkError(f"Can't {action} {place}. {cure} ({reason})")
            if waited > _SILENT_SECONDS:
                _say_waiting(place, patience, minute=int(time.monotonic() / 60))
            time.sleep(min(pause_seconds, patience - waited))
            pause_seconds = min(2 * pause_seconds, 5)

    def _explained(self, reason: str) -> str:
        """A listing fails for the same cause, if that lasts, and names it."""
        if s3_errors.is_unexplained(reason):
            try:
                self._s3.get_file_info(fs.FileSelector(self._root, allow_not_found=True))
            except OSError as error:
                return str(error)
        return reason


@lru_cache(maxsize=8)
def _say_waiting(place: str, patience_seconds: float, minute: int) -> None:
    """The cache keeps this to once a minute, however many requests wait."""
    logging.getLogger(__name__).warning("Waiting up to %.0f s for %s.", patience_seconds, place)
