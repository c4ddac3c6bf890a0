import sys

from support.commands import ROOT

sys.path.append(str(ROOT / "benchmarks"))
