"""Run the benchmarks. Use a machine that does nothing else."""

import argparse
import logging
import os
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import accuracy  # noqa: E402 - the libraries read the thread counts as they load
import contests  # noqa: E402
import refinement  # noqa: E402
import scaling  # noqa: E402
import true_foci  # noqa: E402
import virial  # noqa: E402

# Each part takes the folder for its plots, and that of the real meshes if there is one.
PARTS = {
    "true-foci": true_foci.race,
    "triangles": refinement.triangles,
    "tetrahedra": refinement.tetrahedra,
    "verdicts": accuracy.verdicts,
    "accuracy": accuracy.promises,
    "virial": virial.second_moment,
    "foci": contests.foci,
    "waves": contests.waves,
    "brain": contests.brain,
    "kernel": scaling.kernel,
    "sizes": scaling.sizes,
    "ranks": scaling.ranks,
    "start-up": scaling.start_up,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=PARTS, help="all of them if none is named")
    parser.add_argument(
        "--out", type=Path, default=Path("results/benchmarks"), help="the folder for the plots"
    )
    options = parser.parse_args()

    options.out.mkdir(parents=True, exist_ok=True)
    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    data_folder = os.environ.get("FEM_TUMOUR_TEST_DATA")
    data = Path(data_folder).absolute() if data_folder else None

    for name in options.parts or PARTS:
        print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name](options.out, data)
