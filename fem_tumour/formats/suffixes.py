"""What can be said of a file before it is read: its kind, by its name, and whether it opens."""

from pathlib import Path

from fem_tumour.errors import InputError

NRRD = (".nrrd", ".nhdr")
SCANS = (".nii", ".nii.gz", *NRRD, ".mgz", ".mgh")
TIFF = (".tif", ".tiff")
PICTURES = (".png", *TIFF, ".bmp")
SURFACES = (".stl", ".obj", ".ply", ".vtp", ".off")
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
TABLES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".h5ad", *WORKBOOKS)


def has_suffix(path: Path, suffixes: tuple[str, ...]) -> bool:
    """Whether the name ends in one of them, in any letter case. A suffix may be `.nii.gz`."""
    return path.name.lower().endswith(suffixes)


def is_image(path: Path) -> bool:
    return has_suffix(path, SCANS + PICTURES)


def is_table(path: Path) -> bool:
    return has_suffix(path, TABLES)


def is_surface(path: Path) -> bool:
    """Whether the format holds surfaces, which usually stand for the volume inside them."""
    if has_suffix(path, (".vtk",)):
        return _is_legacy_dataset(path, b"POLYDATA")
    return has_suffix(path, SURFACES)


def is_vtk_image(path: Path) -> bool:
    """Whether it is VTK's image data, which may hold a scan or a mesh of boxes."""
    if has_suffix(path, (".vtk",)):
        return _is_legacy_dataset(path, b"STRUCTURED_POINTS")
    return has_suffix(path, (".vti",))


def _is_legacy_dataset(path: Path, kind: bytes) -> bool:
    with path.open("rb") as file:
        header = file.read(1024).splitlines()
    # The first two lines are the version and a title, which may say anything.
    return any(line.upper().split() == [b"DATASET", kind] for line in header[2:])


def check_readable(path: Path) -> None:
    """Refuse a path that is missing, no file, empty or closed to us."""
    try:
        if not path.exists():
            raise InputError(
                f"{path} does not exist. "
                "Check the path; in a case file it is relative to that file."
            )
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name a mesh, a surface, an image or a table.")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty. Export or copy it again.")
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
