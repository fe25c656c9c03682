"""The engine learns of a plant only through the contract. `lint-imports` holds its imports to that."""

import ast
import re
from pathlib import Path

import pytest

import raydispatch
from raydispatch.core.settings import dotted
from raydispatch.systems.registry import find_system

PLANTS = ("p2g", "microgrid", "curtailment", "trucks")
ENGINE = ("analysis", "core", "dashboard", "estimate", "experiment", "results", "study", "sync")
EVERYDAY = {"optimum", "rule"}
"""Baselines whose names are also plain words."""


@pytest.fixture(scope="module")
def names():
    systems = [find_system(name) for name in PLANTS]
    # Every system that learns shares the settings under `agent`.
    keys = {key for each in systems for key in dotted(each.settings()) if "." in key}
    found = {*PLANTS, *(key for key in keys if not key.startswith("agent."))}
    found |= {name for each in systems for name in each.baselines} - EVERYDAY
    return re.compile(rf"\b({'|'.join(map(re.escape, found))})\b")


def texts(source):
    """Every string that the code uses. Docstrings may give a plant as an example."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    return [
        n.value
        for n in nodes
        if isinstance(n, ast.Constant) and isinstance(n.value, str) and n not in docstrings
    ]


def test_the_engine_names_no_plant_nor_any_of_their_settings_or_baselines(names):
    root = Path(raydispatch.__file__).parent
    files = [file for folder in ENGINE for file in (root / folder).rglob("*.py")]
    found = {
        (str(file.relative_to(root)), name)
        for file in files
        for text in texts(file.read_text(encoding="utf-8"))
        for name in names.findall(text)
    }
    assert len(files) > 50 and not found


@pytest.mark.parametrize("code", ['variant == "mpc"', 'f"{key} in observation.forecasts"', '{"trucks": 1}'])
def test_the_check_sees_a_name(names, code):
    assert any(map(names.search, texts(f"x = {code}")))
