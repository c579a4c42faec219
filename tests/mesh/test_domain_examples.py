"""The examples in the docstrings that every domain inherits, and in that of its tissue."""

import doctest

import pytest

from fem_tumour.mesh import domain
from fem_tumour.meshing import tissue


@pytest.mark.parametrize("module", [domain, tissue], ids=lambda module: module.__name__)
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > 0
    assert failed == 0
