"""Draw the optimal placement on GÉANT: python examples/geant_picture.py [FILE.png]"""

import sys
from pathlib import Path

import cacheopt as co

net = co.read(Path(__file__).parents[1] / "data" / "geant")
figure = co.solve(co.CachingGain(net)).plot()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "geant.png", dpi=110)
