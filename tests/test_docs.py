"""The manual against the product."""

import re
import shlex
import shutil

import pytest
import typer.main
import yaml

from raydispatch.cli.main import app
from raydispatch.experiment.bundled import STATED
from raydispatch.experiment.model import DEFAULT_SAMPLER, Experiment
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.registry import BUILT_IN, find_system
from scripts import references
from tests.conftest import ROOT

PAGES = sorted([*ROOT.glob("*.md"), ROOT / "data" / "README.md", *ROOT.glob("docs/**/*.md")])
WRITTEN = [page for page in PAGES if page.parent != references.FOLDER]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language=r"\w*"):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.M | re.S)


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_architecture_map_names_paths_that_exist():
    paths = re.findall(r"`(?!raydispatch/)(\w+/[\w/.]*)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(paths) > 20
    assert [
        path for path in paths if not (ROOT / ("" if path[:6] == "tests/" else "raydispatch") / path).exists()
    ] == []


def test_every_command_in_the_docs_parses():
    text = "".join(block for page in WRITTEN for block in blocks(page)).replace("\\\n", " ")
    lines = re.findall(r"^(?:\$ )?raydispatch (.*?)(?: &&.*| [|>] .*)?$", text, re.M)
    assert len(lines) > 20
    for line in lines:
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("raydispatch", words)


@pytest.mark.parametrize("name", references.pages())
def test_the_committed_references_are_current(name):
    assert (references.FOLDER / name).read_text() == references.pages()[name], "Run `make refresh-docs`."


def test_every_setting_of_the_main_system_is_explained():
    assert [key for key, field in references.fields(Settings) if not field.description] == []


def documented_defaults(page):
    """Each key in a table that has a `default` column, with that cell. `a.b`, `.c` means a.b and a.c."""
    for table in re.findall(
        r"^\| *(?:setting|key) *\| *default *\|.*\n.*\n((?:\|.*\n)+)", page.read_text(), re.M
    ):
        for row in table.splitlines():
            names, cell = (text.strip().replace("`", "") for text in row.split("|")[1:3])
            keys = names.split(", ")
            keys = [keys[0].rpartition(".")[0] + key if key.startswith(".") else key for key in keys]
            values = cell.split(", ")
            yield from zip(keys, values if len(values) == len(keys) else [cell] * len(keys), strict=True)


def agrees(text, default):
    if default in (None, [], {}):  # The cell is empty or says so in words, and gives no value.
        return text in ("", "none", str(default)) or (" " in text and text[0].isalpha())
    written = yaml.safe_load(re.sub(r"(?<=\d),(?=\d{3})", "", text))
    if isinstance(default, float) and not isinstance(written, bool):
        return written == pytest.approx(default, rel=0.005)  # A computed default is shown rounded.
    return written == default and isinstance(written, bool) == isinstance(default, bool)


def test_documented_defaults_are_those_of_the_code():
    checked, wrong, of_the_file = 0, [], {STATED, *dict(references.fields(Experiment))}
    for page in WRITTEN:
        systems = [name for name in BUILT_IN if name.startswith(page.stem)] or ["p2g"]
        sections = [Experiment, *(find_system(name).settings for name in systems)]
        known = [references.defaults(section) for section in sections]
        known[0]["search.sampler"] = DEFAULT_SAMPLER  # Left unset, so that a study can keep its own.
        for key, text in documented_defaults(page):
            defaults = [each[key] for each in known if key in each]
            defaults += [None] * (not defaults and (key in of_the_file or key.startswith("data.")))
            checked += any(default is not None for default in defaults)
            if not any(agrees(text, default) for default in defaults):
                wrong.append(f"{page.name}: {key} is given as {text}, and the code has {defaults}")
    assert wrong == []
    assert checked > 10  # Most defaults stand in the generated reference alone.


@pytest.mark.parametrize(
    ("text", "default"),
    [
        ("1,024", 1000),
        ("0.2", 0.25),
        ("1", True),
        ("[5]", []),
        ("[64]", [64, 64]),
        ("", 3),
        ("8", None),
        ("gp", None),
        ("{a: 1}", {}),
    ],
)
def test_a_wrong_default_would_be_noticed(text, default):
    assert not agrees(text, default)


def test_the_python_examples_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    on_a_week = ("--set", "data.train=data/week.csv", "--set", "data.test=[]")
    cli("train", "quickstart", "--out", "out", "--set", "agent.steps=20000", *on_a_week)
    stored = cli("query", "out", "select run_id, profit from results", "--format", "csv")
    run_id, profit = stored.stdout.split()[1].split(",")
    cli("export", "out", run_id, "--out", "policy.onnx")
    names = {"run_id": run_id}
    for page in ("plant.md", "agents.md"):
        for example in blocks(ROOT / "docs" / page, "python"):
            exec(example, names)
    assert names["profit"] == pytest.approx(float(profit))
