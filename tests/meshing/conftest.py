import pytest


@pytest.fixture
def meshers_in_this_process(monkeypatch):
    """Spare the start of a child process, for input that is known not to crash a mesher."""
    from fem_tumour.meshing import surface_fitting, voxel_meshing

    def call_here(function, *arguments, seconds):
        return function(*arguments)

    monkeypatch.setattr(surface_fitting, "isolated", call_here)
    monkeypatch.setattr(voxel_meshing, "isolated", call_here)


@pytest.fixture
def fewer_voxels(monkeypatch):
    """A simple surface that is filled through voxels needs no millions of them."""
    monkeypatch.setattr("fem_tumour.meshing.surfaces._VOXELS", 5e5)
