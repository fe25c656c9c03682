import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from raydispatch.analysis import svg
from raydispatch.core.errors import InputError

expect.set_options(timeout=120_000)


@contextmanager
def dashboard(*outs):
    """Starts the command, and gives the address that it prints."""
    command = [sys.executable, "-m", "raydispatch", "dashboard", *map(str, outs)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            assert address, server.stderr.read()
            yield address
        finally:
            server.terminate()
        errors = server.communicate(timeout=60)[1]
        assert "Traceback" not in errors, errors


@pytest.fixture(scope="session")
def outs(tmp_path_factory):
    """A study with everything, one of the first release, one without an optimum, and one of single runs."""
    from tests.analysis import planted
    from tests.conftest import ROOT
    from tests.results.studies import run, store

    full = planted.everything(tmp_path_factory.mktemp("full"), planted.HOSTILE, hours=72)
    runs, fields = planted.ablation(lambda *_: 5, ["lone"], seeds=1, hours=48)
    display = planted.DISPLAY.model_copy(update={"floor": None, "ceiling": None})
    no_optimum = planted.store(tmp_path_factory.mktemp("bare"), runs, fields, display=display)
    singles = [
        run(
            name, stage="train", seed=seed, settings={"agent.gamma": gamma, "agent.hidden": hidden, "same": 1}
        )
        for name, seed, gamma, hidden in (("a", 2**62 + 1, 0.977012, [64, 64]), ("b", 81723, 0.99996, [32]))
    ]
    store(trained := tmp_path_factory.mktemp("singles"), singles, space={})
    return [full, ROOT / "tests" / "results" / "format-1", no_optimum, trained]


@pytest.fixture(scope="session")
def served(outs):
    """The address of one dashboard on those studies, none of which it may change."""

    def files():
        return {path: path.stat().st_mtime_ns for out in outs for path in out.rglob("*")}

    before = files()
    with dashboard(*outs) as address:
        yield address
    assert files() == before


@pytest.fixture(scope="module")
def opened():
    """Opens a dashboard, and in the end holds it to no error, no dialog and no request to elsewhere."""
    try:
        executable = svg.find_browser()
    except InputError:
        pytest.skip("no Chromium, Chrome or Edge is on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)

        @contextmanager
        def open_page(address, **options):
            own, trouble = (address.partition("?")[0], "data:", "blob:"), []
            context = browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options)
            context.set_default_timeout(120_000)
            context.on("console", lambda message: message.type == "error" and trouble.append(message.text))
            context.on("weberror", lambda error: trouble.append(error.error))
            context.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
            context.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
            (page := context.new_page()).goto(address)
            yield page
            context.close()
            assert not trouble

        yield open_page
        browser.close()


def show(page, tab, study=0):
    page.locator(f"[data-tab={tab}]").click()
    page.wait_for_selector(f"body[data-shown^='{tab}/{study}/']")


def figure(page, title):
    return page.locator("figure:visible").filter(has=page.get_by_role("heading", name=title, exact=True))


def centre(mark):
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def retype(field, text):
    """Key by key. Filling a field by script would work even where no key does."""
    field.click()
    field.press("Control+a")
    field.press("Delete")
    field.press_sequentially(text)


def choose(menu, text):
    """Walks to a menu's entry with the arrow keys."""
    menu.wait_for()
    texts = menu.locator("option").all_text_contents()
    steps = texts.index(text) - menu.evaluate("menu => menu.selectedIndex")
    menu.click()
    for key in ["ArrowDown" if steps > 0 else "ArrowUp"] * abs(steps) + ["Enter"]:
        menu.page.keyboard.press(key)
