"""Linear stability of uniform states, with NumPy and SciPy alone. Each name is imported when first used."""

import importlib
from typing import Any

_HOMES = {
    "questions": ["equilibria", "dispersion", "onset", "discrete_onset", "mode_onsets"],
    "hurwitz": ["routh_hurwitz"],
    "sensitivity": ["sensitivities"],
    "maps": ["stability_map"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fem_tumour.stability' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fem_tumour.stability.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
