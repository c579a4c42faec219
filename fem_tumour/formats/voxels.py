"""An image as a file holds it: voxels, and the map from their indices to the file's coordinates."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from fem_tumour.errors import InputError


@dataclass(frozen=True, eq=False)
class Image:
    """A scan or a picture. The voxel with indices i has its centre at `origin + i @ steps`."""

    values: np.ndarray
    """Two or three axes."""
    origin: np.ndarray
    """(3,) the centre of the first voxel."""
    steps: np.ndarray
    """(axes, 3) the step from one voxel to the next along each axis."""
    names: Mapping[int, str] = field(default_factory=dict)
    """The names of labels, where the file gives them."""

    @property
    def spacing(self) -> np.ndarray:
        """(axes,) the width of a voxel along each axis."""
        return np.linalg.norm(self.steps, axis=1)


def scan_library(name: str) -> ModuleType:
    """Import a library of the extra `scans`, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"reading this scan needs {name}. Run `pip install 'fem-tumour[scans]'`."
        ) from None
