"""The names that case files, frames and the table of diagnostics use for themselves."""

import re

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model

# Frames have cell arrays of these names, beside one for each species and each derived field.
_ARRAYS = ("region", "cell_index", "cell_volume", "vtkGhostType")
_COLUMNS = re.compile(
    r"dt|residual|wavelength|period|foci_(count|size|spacing)|tumour_burden|(hot|cold)_share"
)
_COLUMNS_OF_A_SPECIES = ("min", "max", "mass", "balance", "residual", "amplitude", "probe")


def check_names_are_free(model: Model) -> None:
    """Refuse a name that would be mistaken for one of those."""
    for table, names in (("species", model.shown_species), ("derived", model.derived)):
        for name in names:
            if name in _ARRAYS or name.lower() == "seed":
                raise InputError(
                    f"{table}.{name}: case files or frames use this name already. Choose another."
                )

    of_species = {f"{name}_{key}" for name in model.species for key in _COLUMNS_OF_A_SPECIES}
    for table, columns in (("compartments", model.compartments), ("measures", model.measures)):
        for name in columns:
            if name in of_species or _COLUMNS.fullmatch(name) or name.lower() == "seed":
                raise InputError(
                    f"{table}.{name}: case files or diagnostics.csv use this name already. "
                    "Choose another."
                )
