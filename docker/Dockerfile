# From the repository's root:
#   docker build -f docker/Dockerfile -t fem-tumour .
#   docker run --rm --init -v "$PWD":/data fem-tumour fem-tumour run demos/foci_2d.toml --out results/foci
FROM dolfinx/dolfinx:v0.11.0

COPY pyproject.toml README.md LICENSE /opt/fem-tumour/
COPY fem_tumour /opt/fem-tumour/fem_tumour
# Never the extra `dolfinx` here: the image has DOLFINx, PETSc and MPI.
RUN python3 -m pip install --no-cache-dir --break-system-packages "/opt/fem-tumour[scans,tables]"

# The build fails unless a short parallel run on a gmsh mesh works.
RUN cd "$(mktemp -d)" \
    && fem-tumour init \
    && mpirun -n 2 fem-tumour run tumour.toml --out out --quiet --set time.end=0.1 --set parameters.xi=5 \
        --set 'domain={shape="disk", radius=1, mesh_size=0.2}' \
    && rm -rf "$PWD"

WORKDIR /data
CMD ["fem-tumour", "--help"]
