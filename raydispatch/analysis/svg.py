"""The report's figures as SVG files. A headless browser draws them, so they are what the page shows."""

import asyncio
import os
from pathlib import Path
from typing import Any

from choreographer import Browser, Tab
from choreographer.browsers import Chromium
from choreographer.protocol.devtools_async_helpers import execute_js_and_wait, navigate_and_wait
from choreographer.utils import TmpDirectory

from raydispatch.analysis.report import render, save
from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.reader import Results
from raydispatch.results.store import Location

PATIENCE_SECONDS = 120


class _OfflineChromium(Chromium):
    def get_cli(self) -> list[str]:
        usual = [flag for flag in super().get_cli() if flag != "--disable-web-security"]
        return [*usual, "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]


def find_browser() -> str:
    if browser := Chromium.find_browser(skip_local=True):
        return browser
    raise InputError(
        "--svg needs Chromium, Chrome or Edge on the PATH. Without one, open the report in any browser and "
        "press Save SVG on a figure."
    )


def write_svgs(out: Location, folder: Location, *others: Location) -> list[str]:
    """Writes every view of every figure, and gives the files' names."""
    executable, page = find_browser(), render(*map(Results, (out, *others)))
    try:
        return asyncio.run(_write_svgs(executable, page, os.fspath(folder).rstrip("/")))
    except (RuntimeError, OSError) as error:
        raise WorkError(f"The figures could not be drawn and saved with {executable}: {error!r}") from None


async def _write_svgs(executable: str, page: str, folder: str) -> list[str]:
    # Chromium refuses to start its sandbox as root, which is what a container usually is.
    is_root = os.name == "posix" and os.getuid() == 0
    async with Browser(executable, browser_cls=_OfflineChromium, enable_sandbox=not is_root) as browser:
        scratch = TmpDirectory(sneak=browser.is_isolated())  # A snap can't read /tmp.
        save(str(file := Path(scratch.path, "report.html")), page)
        tab = await browser.create_tab()
        await navigate_and_wait(tab, f"{file.as_uri()}#undrawn", timeout=PATIENCE_SECONDS)
        scratch.clean()
        names = await _value(tab, "VIEWS.map(({ view }) => view.file)")
        for number, name in enumerate(names):
            save(f"{folder}/{name}", await _value(tab, f"svgOf(VIEWS[{number}])"))
        return names


async def _value(tab: Tab, script: str) -> Any:
    answer = (await execute_js_and_wait(tab, script, timeout=PATIENCE_SECONDS))["result"]
    if "exceptionDetails" in answer:
        raise RuntimeError(answer["result"]["description"])
    return answer["result"]["value"]
