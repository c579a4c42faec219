"""The examples of the manual, run as they stand."""

import re

from pytest import approx
from running import ROOT
from theory import BASE, XI_C

import fem_tumour as ft
from fem_tumour.prediction.analysis import analyse
from fem_tumour.prediction.wording import verdict_text


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(examples("stability.md", "python")), names)
    assert names["onset"].value == approx(XI_C)
    assert {file.name for file in tmp_path.iterdir()} == {"map.png", "dispersion.png"}


def test_the_verdict_is_quoted_as_it_is_printed():
    _command, quoted = examples("stability.md", "console")[0].split("\n", 1)
    case = ft.Case(ft.TumourImmune(xi=20), ft.Interval(10))
    assert verdict_text(analyse(case)).startswith(quoted)


def test_the_physical_example_is_the_baseline(tmp_path):
    (tmp_path / "case.toml").write_text(examples("units.md", "toml")[0])
    case = ft.load_case(tmp_path / "case.toml")
    assert ft.stability_document(case)["parameters"] == approx(BASE | {"xi": 1.4 * XI_C})
    assert case.end == 56
