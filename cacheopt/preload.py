"""Load SciPy without the half second that Pyomo would add to it.

Once Pyomo has seen SciPy, it imports scipy.stats, which nothing here needs. It still does so when it first uses SciPy.
"""

import sys


def load_scipy_past_pyomo() -> None:
    if "scipy" in sys.modules:
        return
    import pyomo.common.dependencies as watching

    finders = sys.meta_path
    sys.meta_path = [finder for finder in finders if type(finder).__module__ != watching.__name__]
    try:
        import scipy  # noqa: F401
    finally:
        sys.meta_path = finders
