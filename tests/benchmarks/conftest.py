import sys

from running import ROOT

# The benchmarks are scripts, which import their neighbours by name.
sys.path.append(str(ROOT / "benchmarks"))
