"""The output folder of a fit. Only files that a fit has written are ever replaced."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fem_tumour.errors import InputError
from fem_tumour.results import run_files
from fem_tumour.results.files import read_json, write_json
from fem_tumour.results.fit_result import BEST, DOCUMENT, FORMAT, OBSERVATIONS
from fem_tumour.results.folder_lock import FolderLock
from fem_tumour.results.result import SUMMARY
from fem_tumour.studies.fit.journal import TRIALS, journal_files


def check_folder(out: Path, *, overwrite: bool, resume: bool) -> None:
    if not (out / DOCUMENT).exists():
        for name in (SUMMARY, run_files.REPORT, OBSERVATIONS, BEST, TRIALS):
            if os.path.lexists(out / name):
                raise InputError(
                    f"{out / name} was not written by a fit. Choose another output folder."
                )
        return

    read_json(out / DOCUMENT, FORMAT)
    run_files.holds_run(out / BEST)
    if not (overwrite or resume):
        raise InputError(f"{out} holds a fit. Add --overwrite to replace it, or --resume to go on.")


def begin(out: Path, identity: Mapping[str, str], *, resume: bool) -> None:
    """Keep the trials of the same fit if it is resumed, and remove all else of an earlier one."""
    is_resumed = resume and (out / DOCUMENT).exists()
    if is_resumed:
        before = read_json(out / DOCUMENT, FORMAT).get("identity", {})
        if changed := [part for part in identity if before.get(part) != identity[part]]:
            raise InputError(
                f"cannot resume, since the fit is another in its {' and '.join(changed)}. "
                "Only [time], fit.starts and fit.seed may change. "
                "Choose another output folder, or use --overwrite."
            )
    else:
        # These go first, so that no kill leaves them under the new identity.
        for file in journal_files(out):
            file.unlink()

    write_status(out, identity, "running")
    (out / TRIALS).mkdir(exist_ok=True)
    for name in (run_files.REPORT, OBSERVATIONS):
        (out / name).unlink(missing_ok=True)
    if (out / BEST).is_dir():
        lock = FolderLock(out / BEST)
        try:
            run_files.remove_run(out / BEST)
        finally:
            lock.release()


def write_status(out: Path, identity: Mapping[str, str], status: str, message: str = "") -> None:
    document = {"format": FORMAT, "status": status, "message": message, "identity": identity}
    write_json(out / DOCUMENT, document, forced=True)


def try_to_write_status(out: Path, identity: Mapping[str, str], status: str, message: str) -> None:
    """After a failure, which may be that of the disk."""
    with suppress(OSError):
        write_status(out, identity, status, message)
