"""solve, compare and certify, and the methods that they run."""
