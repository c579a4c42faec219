"""One spelling for what people type in several ways: Greek letters, subscripts, printed signs."""

import re
import unicodedata

from fem_tumour.errors import InputError
from fem_tumour.model.expression import NOT_FINITE, RESERVED

# In Unicode's order, which has the final sigma before the ordinary one.
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_GREEK_LETTERS = dict(enumerate(_GREEK_NAMES.split(), start=ord("α")))
_SIGNS = str.maketrans(
    {
        "ℓ": "ell",
        **dict.fromkeys("−–‐‑", "-"),
        **dict.fromkeys("×·⋅∗", "*"),
        "÷": "/",
    }
)
_RELATIONS = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!="})
_INVISIBLE = str.maketrans({"\N{ZERO WIDTH SPACE}": "", "\N{ZERO WIDTH NO-BREAK SPACE}": ""})
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def spell(text: str) -> str:
    """The plain spelling of a text: `σ₀ − x²` becomes `sigma0 - x^(2)`."""
    # These go first, since Unicode's folding would turn x² into x2, ℓ into l, and 1½ into 11/2.
    text = _SUPERSCRIPTS.sub(lambda power: f"^({_folded(power[0])})", text)
    text = text.translate(_SIGNS)
    text = "".join("?" if "\N{FRACTION SLASH}" in _folded(sign) else sign for sign in text)

    text = _folded(text)
    for table in (_SIGNS, _RELATIONS, _INVISIBLE, _GREEK_LETTERS):
        text = text.translate(table)
    return text


def _folded(text: str) -> str:
    """With each variant of a character, such as a subscript, replaced by the plain one."""
    return unicodedata.normalize("NFKC", text)


def symbol_name(text: str, place: str) -> str:
    """The name of a species or a parameter, in its plain spelling. An unfit one is refused."""
    name = spell(str(text)).strip()
    if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
        raise InputError(
            f"{place}: {text!r} cannot be a name. "
            "Use up to 64 letters, digits and _, a letter first."
        )
    if name in RESERVED or name.lower() in NOT_FINITE:
        raise InputError(
            f"{place}: {name} has a fixed meaning in expressions. Choose another name."
        )
    return name
