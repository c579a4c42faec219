"""The public API: its names, what editors see of them, and the example in each docstring."""

import ast
import doctest
import inspect
import re

import pytest

import fem_tumour as ft

PACKAGES = [ft, ft.stability, ft.plotting]
PUBLIC = {
    name: getattr(package, name)
    for package in PACKAGES
    for name in package.__all__
    if not inspect.ismodule(getattr(package, name))
}


def methods_of(public):
    members = inspect.getmembers(public, inspect.isroutine) if inspect.isclass(public) else []
    return [
        member
        for name, member in members
        if not name.startswith("_") and str(getattr(member, "__module__", "")).startswith("fem_")
    ]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_editors_see_every_name_in_its_real_home(package):
    tree = ast.parse(inspect.getsource(package))
    (guard,) = (node for node in tree.body if isinstance(node, ast.If))
    seen = {}
    exec(ast.unparse(guard.body), seen)
    del seen["__builtins__"]
    assert seen == {name: getattr(package, name) for name in package.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_explains_every_argument_and_speaks_of_ranks(name):
    public = PUBLIC[name]
    assert re.search(r"[Cc]ollective", public.__doc__)
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    for call in [] if is_error else [public, *methods_of(public)]:
        text = inspect.getdoc(call)
        assert text, call
        for argument in inspect.signature(call).parameters.keys() - {"self"}:
            assert re.search(rf"^ +\**{argument}:", text, re.MULTILINE), (call, argument)
    assert inspect.isclass(public) or "Returns:" in public.__doc__


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
