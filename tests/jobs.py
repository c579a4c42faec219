"""Runs in the background, to be signalled or killed, and the checks of what they leave."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from cases import GRID, rows_of

import fem_tumour as ft

# Against hangs alone: a loaded machine may be very slow.
PATIENCE = 300
# `count` shows each event and pulse exactly once. Some fall on frames, and some between them.
TREATED = (
    'model = "tumour-immune"'
    + GRID.replace("[time]", "count = 0\n[time]").replace("0.5\n", "0.25\n")
    + """
[species.count]
diffusion = 0.1
reaction = "pulse(t, 0.1, 0.5) + pulse(t, 1.3, 1.9) + pulse(t, 3, 3.1)"
[[events]]
at = [0, 0.25, 0.3, 0.9, 1.5, 1.6, 2, 2.7, 3.5]
set = { u = "0.8 * u", count = "count + 1" }
"""
)
# For tests that compile from nothing: it needs the least code that any run does.
QUICK_TO_COMPILE = """
[species.v]
diffusion = 1
[domain]
shape = "interval"
size = 1
cells = 4
[initial]
v = "x"
[time]
end = 0.1
save_every = 0.1
[solver]
method = "euler"
"""
ENDLESS = ("--set", "time.end=2000")


class Job:
    """A command and its descendants. None of them outlives the `with` block."""

    def __init__(self, words, env=None, **options):
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        environment = os.environ | {name: str(value) for name, value in (env or {}).items()}
        streams = {"stdin": subprocess.DEVNULL, "stdout": self._log, "stderr": self._log}
        # A shell ignores SIGINT in what it starts in the background, and that would be inherited.
        words = ["env", "--default-signal=INT", *map(str, words)]
        self.process = subprocess.Popen(words, env=environment, **(streams | options))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._log.close()

    @property
    def text(self):
        """All that it has written so far, to either stream."""
        return os.pread(self._log.fileno(), 10**6, 0).decode()

    def until(self, condition):
        """Wait for the condition. The job must not end first."""
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.poll() is None, self.text
            assert time.monotonic() < deadline, self.text
            time.sleep(0.002)

    def family(self):
        """The ids of the process and its descendants, parents first."""
        found = [self.process.pid] if self.process.poll() is None else []
        for pid in found:
            with suppress(OSError):
                for path in Path(f"/proc/{pid}/task").glob("*/children"):
                    found += map(int, path.read_text().split())
        return found

    def rank(self, number):
        """The id of a rank's process."""
        entry = f"PMI_RANK={number}".encode()
        for pid in self.family():
            if entry in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                return pid
        raise LookupError(f"the job has no rank {number}")

    def kill(self):
        family = self.family()
        for pid in reversed(family):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait()
        await_end(family)

    def ended(self):
        """Wait for its end, and give what `subprocess.run` would."""
        status = self.process.wait(PATIENCE)
        return subprocess.CompletedProcess(self.process.args, status, self.text, self.text)


def await_end(pids):
    def is_alive(pid):
        with suppress(OSError):
            after_name = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2]
            is_zombie = after_name.split()[0] == "Z"
            return not is_zombie
        return False

    deadline = time.monotonic() + PATIENCE
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline, "a process is left running"
        time.sleep(0.01)


def frame_count(folder):
    series = folder / "fields.pvd"
    return series.read_text().count("<DataSet") if series.exists() else 0


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_listed_frames_open(folder, cells=108):
    import pyvista

    if frame_count(folder):
        for entry in pyvista.get_reader(folder / "fields.pvd").datasets:
            frame = pyvista.read(folder / entry.path)
            assert sorted(frame["cell_index"]) == list(range(cells))
            assert np.isfinite(frame["u"]).all()


def assert_same_run(folder, expected, tolerance=100 * 1e-5):
    """The folder holds the expected result, with each frame and row once and no file left over."""
    result = ft.load_result(folder)
    assert result.summary["status"] == "finished"

    times_in_table = [float(row["t"]) for row in rows_of(folder)]
    assert times_in_table == list(result.times) == list(expected.times)
    stems = {path.name[: len("frame_000000")] for path in folder.glob("frames/*")}
    assert frame_count(folder) == len(stems) == len(expected.times)

    for name in expected.species:
        assert result.frames(name) == pytest.approx(expected.frames(name), abs=tolerance)
        assert result.summary["species"][name]["balance"] < 1e-4
    assert not list(folder.rglob("*.part"))
    assert not list(folder.glob(".*"))


_unbroken_runs = {}


def assert_resumes(case, folder):
    """Finish an endless run soon after where it stopped, and compare it with an unbroken one."""
    end = max(4, frame_count(folder) // 4 + 2)
    short = ft.load_case(case, {"time.end": end})
    ft.run(short, folder, resume=True, quiet=True)

    key = (case.read_text(), end)
    if key not in _unbroken_runs:
        _unbroken_runs[key] = ft.run(short, quiet=True)
    assert_same_run(folder, _unbroken_runs[key])
