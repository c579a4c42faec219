"""What a file's name says about its content."""

from pathlib import Path

from fem_tumour.errors import InputError

SCANS = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mgz", ".mgh")
PICTURES = (".png", ".tif", ".tiff", ".bmp")
SURFACES = (".stl", ".obj", ".ply", ".vtp", ".off")


def has_suffix(path: Path, suffixes: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(suffixes)


def is_image(path: Path) -> bool:
    return has_suffix(path, SCANS + PICTURES)


def is_surface(path: Path) -> bool:
    """Whether the format holds surfaces, which usually stand for the volume inside them."""
    if has_suffix(path, (".vtk",)):
        with path.open("rb") as file:
            return any(
                line.upper().split() == [b"DATASET", b"POLYDATA"]
                for line in file.read(1024).splitlines()[2:]
            )
    return has_suffix(path, SURFACES)


def check_readable(path: Path) -> None:
    try:
        if not path.exists():
            raise InputError(
                f"{path} does not exist. Check the path; in a case file it is relative to that file."
            )
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name a mesh, a surface or an image.")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty. Export or copy it again.")
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
