import runpy
import sys

import pytest
from running import ROOT


@pytest.fixture
def run_demo(tmp_path, monkeypatch, capsys):
    """Runs a script of demos/ at its small size into `tmp_path`, and gives what it printed."""

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--small", "--out", str(tmp_path)])
        runpy.run_path(str(ROOT / "demos" / name), run_name="__main__")
        return capsys.readouterr().out

    return run
