"""solve, compare and certify; the methods by name; and the plan that `auto` follows."""
