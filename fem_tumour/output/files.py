"""Writing a file so that a kill or a full disk leaves either the old one or the new one, whole."""

import json
import os
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError

DRAFT = ".part"


def replace_file(path: Path, *parts: Any) -> None:
    """The parts are bytes, or arrays whose bytes are written."""
    draft = path.with_name(path.name + DRAFT)
    try:
        with open(draft, "wb") as file:
            file.writelines(parts)
        os.replace(draft, path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def write_json(path: Path, document: Any) -> None:
    replace_file(path, json.dumps(document, indent=1, allow_nan=False).encode(), b"\n")


def read_json(path: Path, newest: int) -> dict[str, Any]:
    """A document with a `format` of at most `newest`."""
    try:
        document = json.loads(path.read_bytes())
        is_newer = document["format"] > newest
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by fem-tumour.") from None
    if is_newer:
        raise InputError(
            f"{path} has format {document['format']}, which is newer than this release. Upgrade fem-tumour."
        )
    return document
