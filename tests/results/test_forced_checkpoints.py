"""A crash of the machine leaves a whole checkpoint, since files are forced to disk in order."""

import errno
import json
import os
from pathlib import Path

import pytest
from cases import saved
from pytest import approx
from results.test_refined_storage import write

import fem_tumour as ft
from fem_tumour.results.checkpoint_pace import CheckpointPace


class Disk:
    """Follows the system calls, and checks at each that a crash would do no harm.

    It trusts a file's content once the file is forced, and its name once the folder is.
    """

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.index = folder / "checkpoint.json"
        self.forced_sizes = {}
        self.forced_names = {}
        self.switches = 0
        self.removals = 0
        for name in ("fsync", "replace", "unlink"):
            monkeypatch.setattr(os, name, self._watched(getattr(self, name), getattr(os, name)))

    @staticmethod
    def _watched(check, call):
        def watched(*arguments, **options):
            check(*arguments)
            return call(*arguments, **options)

        return watched

    def has_content(self, path):
        return self.forced_sizes.get(path.stat().st_ino) == path.stat().st_size

    def has_name(self, path):
        names = self.forced_names.get(path.parent.stat().st_ino, {})
        return names.get(path.name) == path.stat().st_ino

    def fsync(self, descriptor):
        status = os.fstat(descriptor)
        self.forced_sizes[status.st_ino] = status.st_size
        if os.path.isdir(descriptor):
            entries = os.scandir(descriptor)
            self.forced_names[status.st_ino] = {entry.name: entry.inode() for entry in entries}

    def replace(self, draft, path):
        if path != self.index:
            return
        self.switches += 1
        assert self.has_content(draft)
        serial = json.loads(draft.read_text())["serial"]
        states = list(self.folder.glob(f"checkpoint/state_{serial}_*"))
        assert states
        for needed in (*states, *self.folder.glob("frames/*"), self.folder / "diagnostics.csv"):
            assert self.has_content(needed) and self.has_name(needed), needed

    def unlink(self, path):
        if Path(path).parent == self.folder / "checkpoint":
            self.removals += 1
            assert self.has_name(self.index)
            self.forced_sizes.pop(os.stat(path).st_ino)


@pytest.fixture
def every_frame(monkeypatch):
    monkeypatch.setattr(CheckpointPace, "allows_one", lambda _: True)


def test_all_that_an_index_names_is_on_disk_before_it_and_the_old_goes_after(
    tmp_path, monkeypatch, every_frame
):
    disk = Disk(tmp_path / "out", monkeypatch)
    ft.run(saved(tmp_path), disk.folder, quiet=True)
    assert (disk.switches, disk.removals) == (5, 4)
    for name in ("summary.json", "fields.pvd", "case.toml"):
        assert disk.has_content(disk.folder / name) and disk.has_name(disk.folder / name)


def test_so_are_tracks_and_refined_frames(tmp_path, monkeypatch, every_frame):
    disk = Disk(tmp_path / "out", monkeypatch)
    write(disk.folder, "triangles")
    assert disk.switches and any(disk.folder.glob("checkpoint/*_track*"))


def test_a_disk_that_fails_to_take_a_checkpoint_keeps_the_one_before(tmp_path, monkeypatch):
    out = tmp_path / "out"
    ft.run(ft.load_case(saved(tmp_path), {"time.end": 1}), out, quiet=True)
    real_fsync = os.fsync

    def fsync(descriptor):
        if any(out.glob("checkpoint/*.part")):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        real_fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(ft.RunError, match="state_"):
        patch.setattr(os, "fsync", fsync)
        ft.run(saved(tmp_path), out, resume=True, quiet=True)
    assert json.loads((out / "checkpoint.json").read_text())["t"] == 1
    assert ft.run(saved(tmp_path), out, resume=True, quiet=True).times[-1] == 2


def test_on_a_slow_disk_the_first_and_last_frames_still_get_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(CheckpointPace, "allows_one", lambda _: False)
    disk = Disk(tmp_path / "out", monkeypatch)
    ft.run(saved(tmp_path), disk.folder, quiet=True)
    assert disk.switches == 2
    assert json.loads(disk.index.read_text())["t"] == 2


@pytest.mark.parametrize("cost, share", [(0.05, 0.05), (2, 2 / 12)])
def test_checkpoints_take_a_small_share_of_the_time_unless_that_leaves_long_gaps(cost, share):
    now = spent = 0.0
    pace = CheckpointPace(lambda: now)
    for _ in range(100_000):
        now += 0.01
        if pace.allows_one():
            with pace.saving():
                now += cost
            spent += cost
    assert spent / now == approx(share, rel=0.1)
