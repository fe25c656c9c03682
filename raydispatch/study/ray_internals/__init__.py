"""The Jobs client still imports these from here."""

from raydispatch.study.cluster.private import HookedJobsClient, auth_headers, loopback_client

__all__ = ["HookedJobsClient", "auth_headers", "loopback_client"]
