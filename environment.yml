# From the repository's root:  conda env create -f environment.yml && conda activate fem-tumour
name: fem-tumour
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py
  - c-compiler
  - cffi>=1.16
  - h5py>=3.11
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - numpy>=2
  - pandas>=2.2.2
  - pillow>=10
  - pint>=0.24.4
  - python-calamine>=0.3
  - python-gmsh>=4.13
  - pyvista>=0.45
  - scipy>=1.14
  - sympy>=1.13
  - tifffile>=2024.8.30
  - tomli-w>=1
  - xarray>=2024.7
  - pip
  # Never the extra `dolfinx` here: it would put a second DOLFINx and MPI over conda's.
  - pip:
      - .[scans]
