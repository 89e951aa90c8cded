"""Rules of docs/architecture.md that import-linter cannot check."""

import ast
from collections import Counter

from tests.support import ROOT

MODULES = [path for path in (ROOT / "halm_cli").rglob("*.py") if path.stem != "__init__"]


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_only_the_formats_readers_and_writers_share_their_names():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES)
    classes = (node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert repeated(classes) == {"Reader", "Writer"}
    assert repeated(path.stem for path in MODULES) == {"reader", "writer"}


def test_the_engine_does_not_ask_which_method_it_runs():
    for path in (ROOT / "halm_cli/engine").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        names = {getattr(node, field, None) for node in nodes for field in ("attr", "id", "arg")}
        assert not names & {"automatic", "inpainting", "published", "settings"}, path
