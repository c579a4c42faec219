"""One spelling for what people type in several ways: Greek letters, subscripts and typographic signs."""

import re
import unicodedata

from fem_tumour.errors import InputError
from fem_tumour.model.expression import NOT_FINITE, RESERVED

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma sigma tau"
_LETTERS = {0x3B1 + i: name for i, name in enumerate(f"{_GREEK} upsilon phi chi psi omega".split())}
_SIGNS = str.maketrans(
    {"ℓ": "ell", **dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∗", "*"), "÷": "/"}
)
_RELATIONS = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!=", "\u200b": "", "\ufeff": ""})


def spell(text: str) -> str:
    """`σ₀ − x²` becomes `sigma0 - x^(2)`."""
    text = re.sub(
        "[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({unicodedata.normalize('NFKC', power[0])})", text
    )
    # Unicode's own folding would join `1½` into 11/2, and turn ℓ into the letter l.
    text = "".join(
        "?" if "⁄" in unicodedata.normalize("NFKC", sign) else sign
        for sign in text.translate(_SIGNS)
    )
    return (
        unicodedata.normalize("NFKC", text)
        .translate(_SIGNS)
        .translate(_RELATIONS)
        .translate(_LETTERS)
    )


def symbol_name(text: str, place: str) -> str:
    """The name of a species or a parameter, checked."""
    name = spell(str(text)).strip()
    if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
        raise InputError(
            f"{place}: {text!r} cannot be a name. Use up to 64 letters, digits and _, a letter first."
        )
    if name in RESERVED or name.lower() in NOT_FINITE:
        raise InputError(
            f"{place}: {name} has a fixed meaning in expressions. Choose another name."
        )
    return name
