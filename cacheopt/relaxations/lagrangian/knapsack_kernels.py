"""The loops of the knapsack bound, compiled."""

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import compiled

STEPS = 50_000  # of one knapsack's search; then its linear bound stands in


@compiled
def payments(start: Ints, weight: Floats, depth: Floats, paid: Floats) -> None:
    for r in range(len(start) - 1):
        paid[r] = 0.0
        for hop in range(start[r], start[r + 1]):
            paid[r] += weight[hop] * min(max(depth[r] - (hop - start[r]), 0.0), 1.0)


@compiled
def offers(start: Ints, pair: Ints, weight: Floats, paid: Floats, offered: Floats) -> None:
    for r in range(len(start) - 1):
        left = paid[r]
        for hop in range(start[r], start[r + 1]):
            if left <= 0:
                break
            offered[pair[hop]] += left
            left -= weight[hop]


@compiled
def unanswered(start: Ints, pair: Ints, weight: Floats, paid: Floats, x: Bools, slope: Floats) -> None:
    """1 less the copies that each request pays for."""
    for r in range(len(start) - 1):
        left, slope[r] = paid[r], 1.0
        for hop in range(start[r], start[r + 1]):
            if left < 0 or (left == 0 and hop > start[r]):
                break
            slope[r] -= x[pair[hop]]
            left -= weight[hop]


@compiled
def knapsacks(first: Ints, worth: Floats, size: Floats, rooms: Floats, trial: Bools, best: Bools) -> float:
    """No less than the sum of the knapsacks' optima (Horowitz and Sahni). Each one's copies are sorted by density."""
    total = 0.0
    for j in range(len(rooms)):
        low, high = first[j], first[j + 1]
        at, value, room, most, root, steps = low, 0.0, rooms[j], 0.0, -1.0, 0
        while steps < STEPS + 4 * (high - low):
            # Take copies while they fit. With a part of the next, that is the best that this branch can reach.
            end, more, left = at, value, room
            while end < high and size[end] <= left:
                end, more, left = end + 1, more + worth[end], left - size[end]
            ceiling = more + left * worth[end] / size[end] if end < high else more
            root, steps = max(root, ceiling), steps + 1 + end - at
            if ceiling > most:
                for k in range(at, end):
                    trial[k] = True
                at, value, room = end, more, left
                while at < high and size[at] > room:
                    trial[at], at = False, at + 1
                if value > most:
                    most = value
                    for k in range(low, high):
                        best[k] = k < at and trial[k]
                if at < high:
                    continue
            at -= 1
            while at >= low and not trial[at]:
                at -= 1
            if at < low:
                root = most
                break
            trial[at], value, room = False, value - worth[at], room + size[at]
            at += 1
        total += root
    return total
