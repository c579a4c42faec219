import sys

from fem_tumour.cli import main

sys.exit(main())
