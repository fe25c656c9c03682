"""Serves the page on loopback, to whoever has the token."""

import asyncio
import io
import json
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Sequence
from importlib.resources import files
from typing import Any

from aiohttp import web

from raydispatch.analysis import report
from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.rows import plain_rows, write_csv
from raydispatch.dashboard import views
from raydispatch.dashboard.watching import WatchedStudy
from raydispatch.results.reader import Results
from raydispatch.results.store import Location

LOOPBACK = "127.0.0.1"
SHOWN_ROWS, CSV_ROWS, QUERY_SECONDS = 500, 1_000_000, 30
_OWN_HOSTS = (LOOPBACK, "localhost", "[::1]")
_HEADERS = {
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data: blob:; base-uri 'none'; form-action 'none'"
)
_ASSETS = {
    "plotly.min.js": "plotly/package_data",
    **dict.fromkeys(("report.css", "timeline.js", "charts.js"), "raydispatch.analysis/page"),
    **dict.fromkeys(
        ("dashboard.css", "place.js", "panes.js", "filter.js", "runs.js", "trials.js", "dashboard.js"),
        "raydispatch.dashboard/page",
    ),
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def serve(outs: Sequence[Location], port: int | None, announce: Callable[[str], None]) -> None:
    """Serves the page until Ctrl-C.

    Args:
        outs: The studies' folders or s3:// addresses.
        port: The port on 127.0.0.1. Without it, any free one is taken.
        announce: Is given the page's address, with its token, once it can be opened.

    Example:
        >>> serve(["out"], None, print)
    """
    dashboard = _Dashboard(outs)
    try:
        listener = socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(f"Can't listen on port {port}: {error.strerror}. Choose another, or none.") from None
    address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={dashboard.token}"
    # No access log: it would hold the token.
    web.run_app(
        dashboard.application(),
        sock=listener,
        access_log=None,
        shutdown_timeout=1,
        print=lambda _: announce(address),
    )


class _Dashboard:
    def __init__(self, outs: Sequence[Location]) -> None:
        self.token = secrets.token_urlsafe(24)
        self._studies = [WatchedStudy(out) for out in outs]
        # Not a daemon: one that is inside DuckDB when Python ends aborts the process.
        threading.Thread(target=self._studies[0].warm_up).start()

    def application(self) -> web.Application:
        routes: dict[str, Callable[[web.Request, Any], web.Response]] = {
            "/": self._page,
            "/assets/{name}": self._asset,
            "/report": self._report,
            "/api/status": lambda request, _: _json(views.status(self._study(request))),
            "/api/runs": lambda request, _: _json(self._study(request).runs(request.query.get("since"))),
            "/api/findings": lambda request, _: _json(views.findings(self._study(request))),
            "/api/search": lambda request, _: _json(views.search(self._study(request), request.query)),
            "/api/run": lambda request, _: _json(
                views.run(self._study(request), request.query.get("run", ""))
            ),
        }
        application = web.Application(middlewares=[self._guard])
        application.add_routes(web.get(path, _on_thread(answer)) for path, answer in routes.items())
        application.router.add_post("/api/compare", _on_thread(self._compare))
        application.router.add_post("/api/sql", _on_thread(self._sql))
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # Any port will do, since a tunnel may change it. A foreign name is a web page posing as this machine.
        host = request.headers.get("Host", "").lower()
        name, _, port = host.rpartition(":")
        given = request.query.get("token", "").encode(errors="replace")
        response: web.StreamResponse
        if (name if port.isdecimal() else host) not in _OWN_HOSTS:
            response = web.Response(status=403, text=f"Open the dashboard as {LOOPBACK} or localhost.")
        elif not secrets.compare_digest(given, self.token.encode()):
            text = "Open the whole address that `raydispatch dashboard` printed. Each start has a new token."
            response = web.Response(status=403, text=text)
        else:
            response = await handler(request)
        for header, value in _HEADERS.items():
            response.headers.setdefault(header, value)
        return response

    def _study(self, request: web.Request) -> WatchedStudy:
        return self._numbered(request.query.get("study", "0"))

    def _numbered(self, number: object) -> WatchedStudy:
        if str(number) not in map(str, range(len(self._studies))):
            raise InputError(f"This dashboard has no study number {number}.")
        return self._studies[int(str(number))]

    def _page(self, request: web.Request, _: Any) -> web.Response:
        page = views.page(self._studies, self.token, list(_ASSETS))
        return _text(page, "text/html", {"Content-Security-Policy": _POLICY})

    def _asset(self, request: web.Request, _: Any) -> web.Response:
        if (name := request.match_info["name"]) not in _ASSETS:
            raise web.HTTPNotFound
        package, folder = _ASSETS[name].split("/")
        kind = "text/css" if name.endswith(".css") else "text/javascript"
        # Its address holds the token, so no later start is given this copy.
        content = (files(package) / folder / name).read_text(encoding="utf-8")
        return _text(content, kind, {"Cache-Control": "private, max-age=86400"})

    def _report(self, request: web.Request, _: Any) -> web.Response:
        return _text(report.render(Results(self._study(request).out)), "text/html")

    def _compare(self, request: web.Request, body: Any) -> web.Response:
        try:
            chosen = [(self._numbered(number), str(run_id)) for number, run_id in body]
        except (TypeError, ValueError):
            raise InputError("Give a list of pairs, each of a study's number and a run's id.") from None
        return _json(views.compare(chosen))

    def _sql(self, request: web.Request, sql: Any) -> web.Response:
        studies = [self._study(request)] if "study" in request.query else self._studies
        results, whole = Results(*(study.out for study in studies)), "csv" in request.query
        most = CSV_ROWS if whole else SHOWN_ROWS
        found = results.query_arrow(str(sql), most_rows=most + 1, most_seconds=QUERY_SECONDS)
        names, rows = plain_rows(found.slice(0, most))
        if not whole:
            return _json(views.sql_rows(names, list(rows), more=len(found) > most))
        if len(found) > most:
            raise InputError(f"That is over {most:,} rows. Save them with `raydispatch query --format csv`.")
        write_csv(text := io.StringIO(), names, rows)
        return _text(text.getvalue(), "text/csv")


def _on_thread(answer: Callable[[web.Request, Any], web.Response]) -> Handler:
    """A slow query then holds up no other request. A mistake or an outage is an answer too, for the page."""

    async def handle(request: web.Request) -> web.Response:
        try:
            body = await request.json() if request.method == "POST" else None
        except ValueError:
            raise web.HTTPBadRequest(text="The body should be JSON.") from None
        try:
            return await asyncio.to_thread(answer, request, body)
        except (InputError, WorkError) as error:
            return _json({"error": str(error)})

    return handle


def _json(content: Any) -> web.Response:
    return _text(json.dumps(content, separators=(",", ":"), allow_nan=False), "application/json")


def _text(text: str, kind: str, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(
        body=text.encode(errors="replace"), content_type=kind, charset="utf-8", headers=headers
    )
