"""Writing a file so that a kill or a full disk leaves either the old one or the new one, whole.

Only a file that is *forced* to disk also outlasts a crash of the machine.
"""

import errno
import json
import os
from collections.abc import Buffer, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError

DRAFT = ".part"
"""The ending of a file's name while it is being written."""

# What a file system says if it cannot force a file or a folder. 524 is Linux's own ENOTSUPP.
_CANNOT_FORCE = (errno.EINVAL, errno.EBADF, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)


def replace_file(path: Path, *parts: Buffer, forced: bool = False) -> None:
    """Write the parts, which are bytes or contiguous arrays, to a draft, and then rename it.

    If `forced`, the content is on disk before the old file goes. The new name is on disk only once
    the folder has been forced too.
    """
    draft = path.with_name(path.name + DRAFT)
    try:
        with open(draft, "wb") as file:
            file.writelines(parts)
            if forced:
                file.flush()
                _sync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def force_to_disk(*paths: Path) -> None:
    """Wait until these files, or the names in these folders, are on disk."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except (FileNotFoundError, PermissionError):
            # The user may remove frames to make room, and a parent folder may be closed to us.
            continue
        try:
            _sync(descriptor)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FORCE:
            raise


def write_json(path: Path, document: object, *, forced: bool = False) -> None:
    text = json.dumps(document, indent=1, allow_nan=False)
    replace_file(path, text.encode(), b"\n", forced=forced)


def amend_json(path: Path, changes: Mapping[str, str]) -> None:
    """Change entries within the room that the file has, for when the disk has none.

    The file's indentation makes way for them. A text that still does not fit is cut short.
    """
    with open(path, "r+b", buffering=0) as file:
        old = file.read()
        room = len(old)
        document = json.loads(old)
        for key, text in changes.items():
            while text and len(_compact(document | {key: text})) > room:
                text = text[:-1]
            document[key] = text

        file.seek(0)
        file.write(_compact(document).ljust(room))


def _compact(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def read_json(path: Path, newest: int) -> dict[str, Any]:
    """A document whose `format` is at most `newest`."""
    try:
        document = json.loads(path.read_bytes())
        is_newer = document["format"] > newest
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by fem-tumour.") from None
    if is_newer:
        raise InputError(
            f"{path} has format {document['format']}, which is newer than this release. "
            "Upgrade fem-tumour."
        )
    return document
