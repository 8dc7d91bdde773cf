"""Problems as lists of parts on one Pyomo core, each part with its NumPy evaluation beside it."""
