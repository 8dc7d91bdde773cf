"""What a part says, as data: linear forms of named quantities, limits on them, and curves of them.

The Pyomo model, the value of a solution, the array program and the certificate are all derived from this.
"""
