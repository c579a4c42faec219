"""Case files as people save and type them."""

import codecs
import shutil
import tomllib
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ROOT

import fem_tumour as ft
from fem_tumour.case.overrides import overridden
from fem_tumour.case.reading import read_case
from fem_tumour.case.writing import case_tables, case_text

CLEAN = """\
model = "tumour-immune"  # été
[parameters]
xi = "1.4 * xi_c"
sigma0 = 0.12
shift = -0.5
[species.drug]
diffusion = 0.25
taxis = { w = "shift" }
reaction = "pulse(t, 1, 2) - drug^2"
[boundary.left]
drug = { value = 1 }
[[events]]
at = [1, 2.5]
set = { u = "u / 2" }
[domain]
shape = "rectangle"
size = [10, 5]
cells = [16, 8]
[initial]
u = 0.5
v = 0.4
w = "w_eq"
drug = 0
seed = 3
[time]
end = 20
[solver]
method = "backward-euler"
dt = 1e-2
[stability]
parameter = "xi"
range = [0, 50]
"""


def loaded(folder, content):
    """The case in a file with this text, or these bytes."""
    (folder / "case.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return ft.load_case(folder / "case.toml")


def changed(replacements):
    """The clean file, with each piece of text replaced in turn."""
    text = CLEAN
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return text


ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "mac-roman")
SAME = {
    **{encoding: CLEAN.encode(encoding) for encoding in ENCODINGS},
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "windows": changed({"\n": "\r\n", "-0.5": "–0.5"}).encode("cp1252") + b"\x1a",
    "old mac": changed({"\n": "\r"}),
    "greek": changed({"xi =": "ξ =", "xi_c": "ξ_c", "sigma0": "σ₀", '"xi"': '"ξ"'}),
    "minus": changed({"-0.5": "−0.5", "- drug^2": "− drug²", "1e-2": "1e−2"}),
    "quoted numbers": changed(
        {"0.12": '"0.12"', "[16, 8]": '["16", "8"]', "= 20": '= " 20 "', "= 3": '= "3"'}
    ),
    "curly quotes": changed({'"rectangle"': "“rectangle”", '"u / 2"': "‘u / 2’"}),
    "hard spaces": changed({" = ": "\xa0=\u202f"}),
    "case": changed(
        {
            "[domain]": "[Domain]",
            "shape": "SHAPE",
            "rectangle": "Rectangle",
            "backward-euler": "Backward_Euler",
            "seed": "Seed",
            "diffusion": "Diffusion",
            "value": "Value",
            "left": "Left",
            "tumour": "Tumor",
        }
    ),
}


@pytest.mark.parametrize("variant", SAME)
def test_a_file_saved_another_way_is_the_same_case(tmp_path, variant):
    case = loaded(tmp_path, SAME[variant])
    tables = case_tables(case)
    assert tables["parameters"]["sigma0"] == 0.12
    assert tables["domain"]["cells"] == [16, 8]
    assert tables["solver"]["dt"] == 0.01
    assert case_text(case).replace('"-0.5"', "-0.5") == case_text(loaded(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (changed({"0.12": "0,12"}), ["line 4", "with a point"]),
        (changed({"0.12": '"0,12"'}), ["parameters.sigma0", "with a point"]),
        (changed({"[1, 2.5]": "[1, 2,5]"}), ["line 13", "with a point"]),
        (changed({"0.12": ".12"}), ["line 4", "0.5"]),
        (changed({"0.12": "nan"}), ["parameters.sigma0", "NaN"]),
        (changed({"= 20": "= inf"}), ["time.end", "infinity"]),
        (changed({"v = 0.4": "v = [0.4, nan]"}), ["initial.v", "NaN"]),
        (changed({'"rectangle"': "rectangle"}), ["line 16", "in quotes"]),
        (changed({"été": "", "xi =": "ξ ="}).encode("cp1253"), ["line 3", "UTF-8"]),
        (changed({"sigma0": "sigma_0"}), ["parameters.sigma_0", "Did you mean sigma0?"]),
        (changed({"sigma0": "Sigma0"}), ["parameters.Sigma0", "Did you mean sigma0?"]),
        (changed({"shift =": "ξ = 1\nshift ="}), ["parameters.xi", "twice"]),
        (changed({"end = 20": "end = 20\nEnd = 30"}), ["time.end", "twice"]),
        (changed({"backward-euler": "euler"}), ["solver.dt does nothing"]),
        (changed({"[[events]]": "[events]"}), ["double brackets"]),
        (changed({"drug = 0\n": ""}), ["[initial] lacks drug"]),
        ("format = 2\n" + CLEAN, ["newer"]),
        (b"", ["[domain] is missing"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_what_is_ambiguous_or_wrong_gets_its_place_and_a_remedy(tmp_path, content, words):
    with pytest.raises(ft.InputError) as error:
        loaded(tmp_path, content)
    assert all(word in str(error.value) for word in ["case.toml", *words]), error.value


@pytest.mark.parametrize(
    "path",
    [
        "my tissue/né à.msh",
        "my tissue\\né à.msh",
        "~/my tissue/né à.msh",
        unicodedata.normalize("NFD", "my tissue/né à.msh"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_path_may_have_spaces_accents_backslashes_and_a_tilde(
    tmp_path, monkeypatch, path, encoding
):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "my tissue").mkdir()
    mesh = shutil.copy(ROOT / "meshes/two_layers.msh", tmp_path / "my tissue/né à.msh")
    assert loaded(tmp_path, f'[domain]\nfile = "{path}"'.encode(encoding)).domain.file == mesh


@pytest.mark.parametrize("micrometre", ["µm", "μm", "um"])
def test_micrometres_are_understood_in_every_spelling(tmp_path, micrometre):
    other_symbols = "d_E d_A r K κ χ s0 s1 η μ ρ α_T α_C λ L"
    ones = "\n".join(f"{symbol} = 1" for symbol in other_symbols.split())
    text = f"""
        units = {{ T = "cells/mm^3", E = "cells/mm^3", A = "nM" }}
        domain = {{ shape = "interval", size = "500 {micrometre}" }}
        [physical]
        d_T = "10 {micrometre}²/min"
        {ones}
    """
    case = loaded(tmp_path, text)
    assert case.domain.size[0] == pytest.approx(0.5)
    assert case.model.constants["d_T"] == pytest.approx(10e-6 * 1440)


def test_a_message_quotes_only_the_ends_of_a_huge_value(tmp_path):
    with pytest.raises(ft.InputError, match="model = .* is unknown") as error:
        loaded(tmp_path, changed({'"tumour-immune"': str(list(range(5000)))}))
    assert len(str(error.value)) < 1000


def assert_read_or_refused(read):
    """A case that is accepted can be written, and what is written reads as the same."""
    try:
        case = read()
    except ft.InputError as error:
        assert 10 < len(str(error)) < 1000
    else:
        text = case_text(case)
        again = rewritten(text)
        assert rewritten(again) == again
        assert tomllib.loads(again).keys() == tomllib.loads(text).keys()


def rewritten(text):
    return case_text(read_case(tomllib.loads(text), ROOT))


def keys_of(table, prefix=""):
    """The dotted key of every entry, at every depth."""
    entries = enumerate(table) if isinstance(table, list) else table.items()
    for key, entry in entries:
        yield f"{prefix}{key}"
        if isinstance(entry, dict | list):
            yield from keys_of(entry, f"{prefix}{key}.")


CLEAN_TABLES = tomllib.loads(CLEAN)
ABSENT_KEYS = (
    "format units physical domain.mesh_size domain.file time.save_every solver.petsc "
    "stability.guess species.u.ceiling"
)
# Words that mean something somewhere in a case file.
WORDS = (
    "u drug xi xi_c t x random() image array default value left interval 1/0 -1 pulse(t,1,2) "
    "~nobody"
)
any_key = st.sampled_from([*keys_of(CLEAN_TABLES), *ABSENT_KEYS.split()])
any_word = st.sampled_from(WORDS.split()) | st.text(max_size=3)
any_value = st.recursive(
    st.one_of(any_word, st.booleans(), st.floats(), st.integers(), st.just(10**400), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(any_word, inner, max_size=2),
    max_leaves=4,
)
# Where it starts, how many bytes it removes, and what it puts in their place.
any_edit = st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=2))


@settings(max_examples=500)
@given(any_key, st.none() | any_value)
def test_any_value_at_any_key_is_read_or_refused(key, value):
    assert_read_or_refused(lambda: read_case(overridden(CLEAN_TABLES, {key: value}), ROOT))


@settings(max_examples=300)
@given(st.lists(any_edit, min_size=1, max_size=3), st.sampled_from(["utf-8", "utf-8", "utf-16"]))
def test_any_damage_to_a_file_is_read_or_refused(tmp_path_factory, edits, encoding):
    content = bytearray(CLEAN.encode(encoding))
    for start, length, insert in edits:
        content[start : start + length] = insert
    assert_read_or_refused(lambda: loaded(tmp_path_factory.getbasetemp(), bytes(content)))
