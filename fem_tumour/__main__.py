"""`python -m fem_tumour`, which is the `fem-tumour` command."""

import sys

from fem_tumour.cli import main

sys.exit(main())
