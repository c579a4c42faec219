"""The stability analysis, joined to cases, domains and finished runs. Each name is imported when first used."""

import importlib
from typing import Any

_MODULE_OF = {"stability_document": "document", "growth_rates": "growth"}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fem_tumour.prediction' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fem_tumour.prediction.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
