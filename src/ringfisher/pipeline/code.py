"""Fingerprints of the code. An update can correct a result without changing the version number."""

import ast
import hashlib
import json
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ringfisher.errors import InputError
from ringfisher.locations import PACKAGE, WORKFLOW_ROOT

LIBRARIES = ("torch", "caustics", "numpy", "scipy", "astropy", "colossus")
STAGES, RUNNER = "ringfisher.pipeline.stages.", "ringfisher.pipeline.execute"


class Code(BaseModel):
    files: dict[str, str]  # SHA-256 of each module and file of rules; a job runs no others
    libraries: dict[str, str]  # versions
    stages: dict[str, str]  # for each "module.function", a hash of all the code that it can reach

    @classmethod
    def now(cls, root: Path = WORKFLOW_ROOT, package: Path = PACKAGE) -> "Code":
        """`root` is the Snakefile's folder."""
        texts = _texts(root, package)
        return cls(
            files={name: hashlib.sha256(text).hexdigest() for name, text in texts.items()},
            libraries={name: version(name) for name in LIBRARIES},
            stages=dict(_stage_hashes(texts)),
        )


def require_unchanged(files: dict[str, str], root: Path) -> None:
    """For a cluster job, which works out its settings from the rules once more."""
    for name, text in _texts(root, PACKAGE).items():
        if name in files and hashlib.sha256(text).hexdigest() != files[name]:
            raise InputError(f"{name} has changed since the run was planned. Run again.")


def _texts(root: Path, package: Path) -> dict[str, bytes]:
    """Each module by its dotted name, and each file of rules by its path."""
    paths = {str(path.relative_to(root)): path for path in root.glob("workflow/rules/*.smk")}
    for path in package.rglob("*.py"):
        parts = ["ringfisher", *path.relative_to(package).with_suffix("").parts]
        paths[".".join(parts).removesuffix(".__init__")] = path
    return {name: path.read_bytes() for name, path in sorted(paths.items())}


def _stage_hashes(texts: dict[str, bytes]) -> Iterator[tuple[str, str]]:
    """Of the function, what it names in its own module, and the whole of each module imported.

    Comments, docstrings and layout do not count, and nor do the other stages of its module.
    """

    @cache
    def modules_named(name: str) -> list[str]:
        """A package stands for all of its modules, which may be looked up by name."""
        if name not in texts:
            return [name.rpartition(".")[0]]
        return [each for each in texts if f"{each}.".startswith(f"{name}.")]

    for module in sorted(name for name in texts if name.startswith(STAGES)):
        body = ast.parse(texts[module]).body
        for function in sorted({name for node in body for name in _defined(node)}):
            own, imported = _reached(body, function)
            hashes: dict[str, str] = {}
            pending = [RUNNER, *(m for name in imported for m in modules_named(name))]
            while pending:
                if (name := pending.pop()) not in hashes:
                    hashes[name], imports = _summary(texts[name])
                    pending += [m for each in imports for m in modules_named(each)]
            parts = [_plain(own), sorted(imported), sorted(hashes.items())]
            yield f"{module.removeprefix(STAGES)}.{function}", _hash(parts)


def _reached(body: list[ast.stmt], function: str) -> tuple[list[ast.stmt], set[str]]:
    """The statements of a module that `function` needs, and what of ours they import."""
    imports = [node for node in body if isinstance(node, ast.Import | ast.ImportFrom)]
    names, own = {function}, list[ast.stmt]()
    while True:
        # A statement that defines nothing is there for its effect, on whichever stage.
        needed = [n for n in body if n not in imports and (not _defined(n) or names & _defined(n))]
        if needed == own:
            break
        own = needed
        names |= {n.id for node in own for n in ast.walk(node) if isinstance(n, ast.Name)}
    used = {target for name, target in _imports(imports) if name in names}
    return own, used | {target for _, target in _imports(own)}


def _defined(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    targets = node.targets if isinstance(node, ast.Assign) else []
    return {target.id for target in targets if isinstance(target, ast.Name)}


def _imports(nodes: Iterable[ast.AST]) -> Iterator[tuple[str, str]]:
    """Each name that is bound to something of ours, at any depth, and that thing's dotted name."""
    for node in nodes:
        if not isinstance(node, ast.expr):
            yield from _imports(ast.iter_child_nodes(node))
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                if (prefix + alias.name).startswith("ringfisher."):
                    yield alias.asname or alias.name.split(".")[0], prefix + alias.name


@cache
def _summary(text: bytes) -> tuple[str, set[str]]:
    tree = ast.parse(text)
    return _hash(_plain(tree)), {target for _, target in _imports([tree])}


def _plain(node: Any) -> Any:
    """The syntax tree without docstrings, and without the empty fields that Pythons differ in."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_text(item)]
    if isinstance(node, ast.AST):
        fields = {n: _plain(v) for n, v in ast.iter_fields(node) if v is not None and v != []}
        return [type(node).__name__, fields]
    return repr(node)


def _is_text(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
