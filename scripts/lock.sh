#!/usr/bin/env bash
# Brings requirements.lock in line with pyproject.toml.
# Pins that still fit are kept: remove the file to upgrade all.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh

require_uv
uv pip compile pyproject.toml --all-extras \
    --python-version 3.12 --python-platform x86_64-manylinux_2_34 \
    --system-certs --quiet --no-annotate \
    --custom-compile-command "make lock" --output-file requirements.lock
