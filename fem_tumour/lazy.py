"""Lazy exports, so that importing a package loads none of its modules."""

import importlib
from collections.abc import Callable, Mapping, Sequence


def lazy_exports(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A package's `__getattr__`, which imports each name when it is first used.

    Editors and mypy cannot follow that, so the package also imports them under `TYPE_CHECKING`.

    Args:
        package: Its full name.
        homes: The names that each module gives. Modules are named from below `fem_tumour`.
    """
    home_of = {name: module for module, names in homes.items() for name in names}

    def exported(name: str) -> object:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"fem_tumour.{home_of[name]}")
        # A subpackage can be exported under its own name.
        return module if name == home_of[name] else getattr(module, name)

    return exported
