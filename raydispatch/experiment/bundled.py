"""Finds and copies the experiments that come with the package, and keeps their data apart from a user's."""

import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from raydispatch.core.errors import InputError, suggestion
from raydispatch.core.settings import flatten
from raydispatch.experiment.reading import data_files, system_of
from raydispatch.experiment.tree import Node, merge
from raydispatch.experiment.yaml_text import read_tree
from raydispatch.results.manifest import Manifest
from raydispatch.systems.contract import STARTING_POLICY

STATED = "with_bundled_data"
"""The key of the settings that hold for the bundled data, and for no other."""

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the experiments and their data inside the package, and a checkout beside it.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
_AS_BUNDLED = re.compile(r"(\.\.?[/\\])?data[/\\][^/\\]+")
"""A path as the bundled experiments and their copies write it."""


def bundled_experiments() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_ROOT / "experiments").glob("*.yaml"), key=lambda p: p.stem)}


def find_experiment(name_or_path: str | Path) -> Path:
    """Finds a file, or else a bundled experiment, which a folder of the same name doesn't hide."""
    name, bundled = str(name_or_path), bundled_experiments()
    try:
        path = Path(name).expanduser()
        if path.exists() and not path.is_dir():
            return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"{name}: can't be opened ({error}). Check the path.") from None
    if name in bundled:
        return bundled[name]
    nearby = [str(file) for file in path.parent.glob("*.y*ml")]
    raise InputError(
        f"{name}: {'a folder' if path.is_dir() else 'no such file'}. Give an experiment's YAML file, or one "
        f"of the bundled experiments: {', '.join(bundled)}.{suggestion(name, [*nearby, *bundled])}"
    )


def copy_bundled(name: str, folder: Path) -> list[Path]:
    """Writes NAME.yaml and data/… into the folder, and returns the new files. It overwrites nothing."""
    bundled = bundled_experiments()
    if not (source := bundled.get(name.removesuffix(".yaml"))):
        known = f"The bundled ones are {', '.join(bundled)}."
        raise InputError(f"{name}: no such experiment. {known}{suggestion(name, bundled)}")
    target = folder / source.name
    if target.exists() or target.is_symlink():
        raise InputError(f"{target} already exists, and was left as it is. Rename it, or use another folder.")

    text = source.read_text(encoding="utf-8")
    copies: dict[Path, bytes] = {}
    for written in dict.fromkeys(node.text for _, node in data_files(read_tree(source))):
        if not (source.parent / written).exists():  # Real market data is the user's to download.
            continue
        local = f"data/{Path(written).name}"
        text = text.replace(written, local)
        content = (source.parent / written).read_bytes()
        if not (folder / local).exists():
            copies[folder / local] = content
        elif not (folder / local).is_file() or (folder / local).read_bytes() != content:
            raise InputError(
                f"{folder / local} already exists and is not the file that {source.stem} needs, so "
                "nothing was copied. Rename it, or use another folder."
            )
    copies[target] = text.encode()

    for path, content in copies.items():
        try:
            path.parent.mkdir(exist_ok=True)
            with path.open("xb") as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"Can't write {path}: {error.strerror}. Use another folder.") from None
    return [*reversed(copies)]


def placeholders(root: Node, folder: Path) -> set[str]:
    """Names the bundled files that only stand in for the user's own, in a file that is as it was written.

    A file that names one by another path than `init` does, beside its own data, mixes them on purpose.
    """
    nodes = _series_nodes(root)
    bundled = [node for node in nodes if _is_bundled(folder / node.text)]
    if len(bundled) < len(nodes):
        bundled = [node for node in bundled if _AS_BUNDLED.fullmatch(node.text)]
    return {Path(node.text.replace("\\", "/")).stem for node in bundled}


def settle_bundled(root: Node, standing_in: set[str], stored: Manifest | None) -> None:
    """With bundled data alone, applies what is stated about it. Beside any other, takes both out.

    A stored study keeps the data that it holds, and gains no statement that it began without.
    """
    standing_in = standing_in - {file.name for file in stored.data} if stored else standing_in
    stated = root.value.pop(STATED, Node({}, root.place))
    if not stated.is_mapping:
        raise stated.error(STATED, "should hold settings, as `settings` does. Give some, or remove it.")
    nodes = _series_nodes(root, system_of(root).file_roles)
    if own := [node for node in nodes if not _is_bundled(Path(node.text))]:
        left = [n for n in nodes if n not in own and Path(n.text).stem in standing_in and not n.is_override]
        _take_out(root.value["data"], left, own[0])
        gone = [Path(node.text).stem for node in left] + [f"the settings under {STATED}"] * bool(stated.value)
        if gone:
            logging.getLogger(__name__).warning(
                "Note: your data replaces all the bundled data. Left out: %s.", ", ".join(gone)
            )
    elif stated.value and not (stored and stored.revision == 1):
        beneath = stated.under(["settings"])
        if (settings := root.value.get("settings")) and settings.value:
            merge(beneath, settings.under(["settings"]), replace=True)
        root.value |= beneath.value


def with_statements_apart(experiment: Mapping[str, Any]) -> dict[str, Any]:
    """For an experiment that is written out: what it says about bundled data must still go with that data."""
    root = Node.of(experiment, "the experiment")
    nodes = _series_nodes(root, system_of(root).file_roles)
    if not nodes or not all(_is_bundled(Path(node.text)) for node in nodes):
        return dict(experiment)
    trees = (
        read_tree(path).plain()
        for path in bundled_experiments().values()
        if STATED in path.read_text("utf-8")
    )
    keys = {key for tree in trees for key in flatten(tree.get(STATED, {}))}
    stated = {key: value for key, value in experiment["settings"].items() if key in keys}
    settings = {key: value for key, value in experiment["settings"].items() if key not in keys}
    return {**experiment, "settings": settings} | ({STATED: stated} if stated else {})


def _take_out(data: Node, bundled: list[Node], own: Node) -> None:
    for role, listed in data.value.items():
        kept = [item for item in listed.items() if item not in bundled]
        if role == "train" and listed.items() and not kept:
            raise listed.error(
                "data.train",
                f"this is the bundled, invented data, which doesn't go with your own ({own.place}). Give "
                "data.train a file of yours too. To mix them on purpose, name this one with --set.",
            )
        if kept != listed.items():
            listed.value = kept


def _series_nodes(root: Node, file_roles: Collection[str] = ()) -> list[Node]:
    """Other files, such as a fitted model or a policy, take the place of no data."""
    return [
        node
        for (role, *_), node in data_files(root)
        if role not in file_roles and not role.startswith(STARTING_POLICY)
    ]


def _is_bundled(path: Path) -> bool:
    """Goes by the name and the content, whatever an editor or Git has made of the line ends."""
    try:
        path = Path(str(path).replace("\\", "/"))
        ours = (_ROOT / "data" / path.name).read_bytes()
        is_near = path.is_file() and path.stat().st_size < 2 * len(ours)
        return is_near and path.read_bytes().split() == ours.split()
    except (OSError, ValueError):
        return False
