"""Online policies, and the replay of a solution."""
