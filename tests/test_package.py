"""The shape of the package: its public names, and what may know a model."""

import ast
import inspect
import pydoc
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

import invgym
from invgym.scenarios.registry import PACKAGES


@pytest.mark.parametrize("name", invgym._PUBLIC)
def test_help_lists_a_public_name_and_explains_its_arguments_and_result(name):
    assert name in pydoc.render_doc(invgym)
    member = getattr(invgym, name)
    assert member.__doc__
    if not (isinstance(member, type) and issubclass(member, Exception)):
        parameters = inspect.signature(member).parameters.values()
        names = [each.name for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        names += [each.name for each in fields(member)] if is_dataclass(member) else []
        assert [each for each in names if f"{each}:" not in member.__doc__] == []
        assert (
            isinstance(member, type)
            or member.__annotations__["return"] is None
            or "Returns:" in member.__doc__
        )


@pytest.mark.parametrize("package", ["core", "scoring", "training", "sweeps"])
def test_shared_code_names_no_model(package):
    trees = [ast.parse(path.read_text()) for path in (Path(invgym.__file__).parent / package).rglob("*.py")]
    constants = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert constants and not constants & set(PACKAGES)
