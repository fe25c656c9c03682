"""Follows docs/tutorial.md as a reader does. With --refresh-docs, it writes the output into the page."""

import doctest
import io
import re
import shlex
import shutil
from contextlib import redirect_stdout
from difflib import SequenceMatcher
from pathlib import Path

import pytest

import raydispatch
from tests.conftest import ROOT

PAGE = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```(console|yaml|pycon)\n(.*?)^```$", re.M | re.S)


def follow(language, text, cli, names):
    """Does what a block says, and returns the block with the output of this time."""
    if language == "yaml":
        Path(re.search(r"^name: (.*)", text, re.M)[1] + ".yaml").write_text(text)
        return text
    shown = ""
    if language == "console":
        for line in re.findall(r"^\$ raydispatch (.*)", text, re.M):
            done = cli(*shlex.split(line), env={"COLUMNS": "110"})
            progress = line.startswith("run ")  # How many lines it has depends on the time that it takes.
            shown += f"$ raydispatch {line}\n{'' if progress else done.stderr}{done.stdout}"
    else:
        for example in doctest.DocTestParser().get_examples(text):
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(example.source, PAGE.name, "single"), names)
            shown += ">>> " + "\n... ".join(example.source.splitlines()) + "\n" + printed.getvalue()
    return re.sub(r" +$", "", shown.replace(f"{Path.cwd()}/", ""), flags=re.M)


def shape(text):
    """The words, without the numbers, the signs and the ruled lines, whose lengths follow the numbers'."""
    return re.findall(r"[A-Za-z_]{2,}", re.sub(r"\b[0-9a-f]{12,}\b", "", text))


@pytest.fixture(scope="module")
def followed(cli, tmp_path_factory, pytestconfig):
    """The reader's folder, and each block as the page has it and as it came out."""
    folder, names, blocks = tmp_path_factory.mktemp("tutorial"), {}, []
    shutil.copytree(PAGE.with_suffix(""), folder, dirs_exist_ok=True)

    def refreshed(block):
        now = follow(block[1], block[2], cli, names)
        blocks.append((block[2], now))
        return f"```{block[1]}\n{now}```"

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        page = BLOCK.sub(refreshed, PAGE.read_text())
    if pytestconfig.getoption("--refresh-docs"):
        PAGE.write_text(page)
        blocks = [(now, now) for _, now in blocks]
    return folder, blocks


def test_the_output_shown_has_the_shape_of_what_is_printed(followed):
    _, blocks = followed
    trained = False
    for shown, now in blocks:
        trained = trained or "$ raydispatch run " in shown
        # Another processor trains other policies, which can add or reword a remark about the seeds.
        alike = SequenceMatcher(None, shape(shown), shape(now), autojunk=False).ratio()
        assert alike >= (0.8 if trained else 1), f"Run `make refresh-docs`. It now prints:\n{now}"
    assert trained


def test_the_finding_is_the_one_that_the_text_draws(followed):
    table = raydispatch.Results(followed[0] / "study").table()
    rows = table.set_index(["variant", "split"]).to_dict("index")
    shaped, plain, battery = (rows[variant, "test"] for variant in ("stored-energy", "plain", "battery-only"))
    assert shaped["verdict"] == "not distinguishable"
    assert max(shaped["mean"], plain["mean"]) < battery["mean"]
    assert shaped["p2g_hours"] > 2 * plain["p2g_hours"]
