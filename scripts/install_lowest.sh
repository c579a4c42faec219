#!/usr/bin/env bash
# Builds an environment, in the folder named as the argument, with each dependency at the lowest
# version that pyproject.toml and the other dependencies allow. The test tools are the newest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh

environment=$1
python=$(find_python)
require_system "$python"
require_uv

"$python" -m venv --clear "$environment"
pins=$environment/lowest.txt
uv pip compile pyproject.toml --extra dolfinx --extra scans --resolution lowest-direct \
    --python "$environment/bin/python" --system-certs --quiet --no-annotate --output-file "$pins"
uv pip install --constraint "$pins" --editable ".[dolfinx,scans,dev]" \
    --python "$environment/bin/python" --system-certs --quiet
echo "Installed the versions in $pins."
