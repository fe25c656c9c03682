"""Finds the files of a user's own code: which of them travel with a study, and whether any has changed."""

import ast
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path

from raydispatch.experiment.model import Experiment
from raydispatch.results.writer import MARKER

LEFT_OUT = ".raydispatch-left-out.json"
"""In a copy of the code, this has the hashes of the files that stayed behind."""
_INSTALLED = {"site-packages", "dist-packages"}
_NO_CODE = ""
"""Stands for the hash of the experiment's file and of its data, which have checks of their own."""


def is_installed(path: Path) -> bool:
    return not _INSTALLED.isdisjoint(path.parts)


def travelling_files(experiment: Experiment) -> dict[str, Path]:
    """Returns the Python files and those in `include`, by their paths below the folder that holds the code.

    An installed package travels whole, since it holds only what was published with it.
    """
    files = _package_files(experiment).items()
    own = {name: path for name, path in files if path.suffix == ".py" or is_installed(path)}
    return own | _included(experiment)


def code_hashes(experiment: Experiment) -> dict[str, str]:
    """Hashes every file of the user's packages, and those in `include`."""
    hashes: dict[str, str] = {}
    for root in _roots(experiment):
        hashes |= json.loads((root / LEFT_OUT).read_bytes()) if (root / LEFT_OUT).exists() else {}
    data = [path for paths in experiment.listed_files().values() for path in paths]
    others = {os.path.realpath(path) for path in (*data, experiment._file or "")}
    for name, path in (_package_files(experiment) | _included(experiment)).items():
        hashes[name] = _NO_CODE if os.path.realpath(path) in others else _hash(path)
    return hashes


def changed_files(before: Mapping[str, str], after: Mapping[str, str], *, added: bool = True) -> list[str]:
    """Lists the files that differ, or that a package has lost or, with `added`, gained.

    A Python file may come and go, since it acts only through another that imports it.
    """
    packages = [{name.partition("/")[0] for name in each} for each in (before, after)]

    def has_changed(name: str) -> bool:
        if _NO_CODE in (before.get(name), after.get(name)):
            return False
        if name in before and name in after:
            return before[name] != after[name]
        in_package = all(name.partition("/")[0] in each for each in packages)
        return in_package and not name.endswith(".py") and (added or name in before)

    return list(filter(has_changed, {**before, **after}))


def with_included_named(experiment: Experiment) -> Experiment:
    """Checks `include`, and gives its paths from the folder that holds the code, as they are in any copy."""
    roots, names = _roots(experiment) if experiment.include else [], []
    folders = [experiment._file.parent if experiment._file else Path.cwd(), *roots]
    for index, given in enumerate(experiment.include):
        paths = (Path(os.path.normpath(folder.resolve() / Path(given).expanduser())) for folder in folders)
        below = ((root, path) for path in paths for root in roots if root in path.parents)
        found = (
            path.relative_to(root).as_posix()
            for root, path in below
            if _matches(root, path.relative_to(root))
        )
        if not (name := next(found, None)):
            where = (
                f"in {' or '.join(map(str, roots))}, where your code is"
                if roots
                else "beside code of your own"
            )
            raise experiment.error("include", f"there is no file {given} {where}. Check the path.", index)
        names.append(name)
    return experiment.model_copy(update={"include": tuple(names)})


def _included(experiment: Experiment) -> dict[str, Path]:
    return {
        file.relative_to(root).as_posix(): file
        for name in experiment.include
        for root in _roots(experiment)
        for file in _matches(root, Path(name))
    }


def _matches(root: Path, pattern: Path) -> list[Path]:
    paths = [root / pattern] if (root / pattern).exists() else sorted(root.glob(str(pattern)))
    return [file for path in paths for file in (_files_in(path) if path.is_dir() else [path])]


def _hash(file: Path) -> str:
    """Python is hashed as it is parsed, so that comments and layout may change freely."""
    try:
        if file.suffix == ".py":
            parsed = ast.unparse(ast.parse(file.read_bytes()))
            return hashlib.sha256(parsed.encode(errors="replace")).hexdigest()
    except SyntaxError:
        pass
    if not os.access(file, os.R_OK):  # Then no run reads it either.
        return _NO_CODE
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _modules(experiment: Experiment) -> Iterator[tuple[str, Path]]:
    """Yields each of the user's modules with the folder that holds it. A notebook's code has no file."""
    for name in (name for name in experiment.own_modules() if name != "__main__"):
        module = import_module(name)
        place = next(iter(module.__path__)) if hasattr(module, "__path__") else str(module.__file__)
        yield name, Path(place).parent.resolve()


def _roots(experiment: Experiment) -> list[Path]:
    return list(dict.fromkeys(root for _, root in _modules(experiment)))


def _package_files(experiment: Experiment) -> dict[str, Path]:
    return {
        file.relative_to(root).as_posix(): file
        for name, root in _modules(experiment)
        for file in _module_files(root, name)
    }


def _module_files(root: Path, name: str) -> Iterator[Path]:
    """Yields the files of a user's module or package, and of those beside it that it imports."""
    waiting, seen = [name], {name, "raydispatch"}
    while waiting:
        place = root / waiting.pop()
        files = [module] if (module := place.with_suffix(".py")).is_file() else _files_in(place)
        kinds = {file.suffix for file in files}
        if ".py" not in kinds or kinds & {".so", ".pyd"}:
            continue  # What is built for this machine stays: the cluster needs its own.
        for file in files:
            yield file
            if file.suffix == ".py" and root.name not in _INSTALLED:
                waiting += sorted(new := _imported(file) - seen)
                seen |= new


def _files_in(folder: Path) -> list[Path]:
    """Leaves out hidden files, what Python and editors leave behind, and any study's OUT."""
    found = []
    for above, folders, names in os.walk(folder):
        is_study = MARKER in names
        folders[:] = [] if is_study else [n for n in folders if not n.startswith((".", "__pycache__"))]
        found += [] if is_study else [Path(above, n) for n in names if n[0] != "." and n[-1] != "~"]
    return sorted(filter(Path.is_file, found))


def _imported(file: Path) -> set[str]:
    """Reads a file's imports from its source, because systems import inside their methods."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except SyntaxError:
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names}
