"""Writing a file so that a kill or a full disk leaves either the old one or the new one, whole."""

import json
import os
from collections.abc import Buffer, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError

DRAFT = ".part"
"""The ending of a file's name while it is being written."""


def replace_file(path: Path, *parts: Buffer) -> None:
    """Write the parts, which are bytes or contiguous arrays, to a draft, and then rename it."""
    draft = path.with_name(path.name + DRAFT)
    try:
        with open(draft, "wb") as file:
            file.writelines(parts)
        os.replace(draft, path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def write_json(path: Path, document: object) -> None:
    replace_file(path, json.dumps(document, indent=1, allow_nan=False).encode(), b"\n")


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
