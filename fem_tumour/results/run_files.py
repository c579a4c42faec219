"""Which files of an output folder are a run's own. No other file is ever replaced or removed."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fem_tumour.errors import InputError
from fem_tumour.results import checkpoint, resolution_file
from fem_tumour.results.files import DRAFT
from fem_tumour.results.folder_lock import FolderLock
from fem_tumour.results.refined_frames import REFINED_SERIES
from fem_tumour.results.result import CASE, SERIES, SUMMARY, TABLE

FRAMES = "frames"
REPORT = "report.html"
CASE_HEADER = "# The case of this run, as fem-tumour wrote it.\n"
"""The first line of case.toml. Written first and removed last, it vouches for the other files."""

_FRAME_FILE = re.compile(r"frame_(?P<number>\d{6,})(_refined)?(_\d+)?\.p?vtu")
# How every release has begun its report on a run.
_REPORT_OPENING = re.compile(
    rb"<!DOCTYPE html>.*content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    rb".*<title>Report on ",
    re.DOTALL,
)


def frame_stem(number: int) -> str:
    """How the names of a frame's files begin."""
    return f"frame_{number:06d}"


def refined_stem(number: int) -> str:
    """The same for that frame on the refined cells."""
    return f"{frame_stem(number)}_refined"


def holds_run(folder: Path) -> bool:
    """Whether a run has written here. Someone else's file under one of a run's names is refused."""
    present = [path for path in _run_files(folder) if not path.name.endswith(DRAFT)]
    if present and not _was_written_by_a_run(folder):
        raise InputError(
            f"{present[-1]} was not written by a run, and would be lost. "
            "Choose another output folder."
        )
    return bool(present)


def remove_run(folder: Path) -> None:
    """Remove a run's files, with the report and the resolution check that were written on it."""
    if _was_written_by_a_run(folder):
        _remove_refined_run(folder / resolution_file.FOLDER)
        for name, is_ours in ((resolution_file.FILE, _is_check), (REPORT, is_report)):
            path = folder / name
            if path.is_file() and not path.is_symlink() and is_ours(path):
                path.unlink()
    for path in _run_files(folder):
        path.unlink()


def remove_refined_series(folder: Path) -> None:
    for path in _refined_series(folder):
        path.unlink()


def remove_later_frames(folder: Path, kept: int) -> None:
    """Remove the frames after the first `kept`, and all drafts."""
    for path in _run_files(folder):
        frame = _FRAME_FILE.fullmatch(path.name)
        is_later = frame and int(frame["number"]) >= kept
        if is_later or path.name.endswith(DRAFT):
            path.unlink()


def _remove_refined_run(folder: Path) -> None:
    """The folder goes too, unless it holds files of the user's."""
    if folder.is_symlink() or not _was_written_by_a_run(folder):
        return
    # The check may still be running.
    lock = FolderLock(folder)
    try:
        remove_run(folder)
    finally:
        lock.release()
    for emptied in (folder / FRAMES, folder / checkpoint.FOLDER, folder):
        with suppress(OSError):
            emptied.rmdir()


def _is_check(path: Path) -> bool:
    try:
        document = json.loads(path.read_bytes())
        return {"format", "converged", "refinement", "quantities", "run"} <= document.keys()
    except (OSError, ValueError, AttributeError):
        return False


def is_report(path: Path) -> bool:
    """Whether it is a page that `report` wrote."""
    try:
        page = path.read_bytes()
    except OSError:
        return False
    return bool(_REPORT_OPENING.match(page[:1024])) and page.endswith(b"</body>\n</html>\n")


def _was_written_by_a_run(folder: Path) -> bool:
    try:
        with open(folder / CASE, encoding="utf-8-sig", errors="replace") as file:
            if file.readline() == CASE_HEADER:
                return True
    except OSError:
        pass
    # The user may have edited case.toml since.
    return (folder / checkpoint.INDEX).is_file() and (folder / SERIES).is_file()


def _run_files(folder: Path) -> list[Path]:
    """With their drafts, in the order of removal: what lists a file goes before that file."""
    return [
        *_named(folder, checkpoint.INDEX, SUMMARY, SERIES, TABLE),
        *_refined_series(folder),
        *_matching(folder / FRAMES, _FRAME_FILE),
        *_matching(folder / checkpoint.FOLDER, checkpoint.STATE_FILE),
        *_named(folder, CASE),
    ]


def _refined_series(folder: Path) -> list[Path]:
    """Most runs write none, so a file of that name is a run's only beside refined frames."""
    has_frames = any((folder / FRAMES).glob("frame_*_refined*"))
    return list(_named(folder, REFINED_SERIES)) if has_frames else []


def _named(folder: Path, *names: str) -> Iterator[Path]:
    for name in names:
        for path in (folder / (name + DRAFT), folder / name):
            if os.path.lexists(path):
                yield path


def _matching(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    if not folder.is_dir():
        return []
    return [path for path in folder.iterdir() if pattern.fullmatch(path.name.removesuffix(DRAFT))]
