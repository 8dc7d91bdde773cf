"""The loops over copies, compiled. They allocate nothing and call no NumPy, which keeps compiling short."""

from typing import NamedTuple

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import compiled

KNAPSACK_STEPS = 20_000


class Hops(NamedTuple):
    start: Ints  # by request
    request: Ints
    pair: Ints
    group: Ints  # empty if the cost is linear
    weight: Floats
    by_pair: Ints
    pair_start: Ints


class State(NamedTuple):
    x: Bools
    first: Ints  # the hop at which each request is served, or the end of its path
    amount: Floats  # by group
    per_covered: float  # what a covered hop's weight adds to its group's amount: 1 or −1


class Cells(NamedTuple):
    """What one copy changes in one group: the amounts without and with it."""

    owner: Ints
    group: Ints
    amounts: Floats  # two for each cell
    of_group: Ints


class Queue(NamedTuple):
    """A heap: the largest density first, and of equal ones the lowest pair."""

    density: Floats
    pair: Ints
    valued_at: Ints  # by pair: how many copies had been taken when its density was computed
    counts: Ints  # entries in the heap, and copies taken


class Stock(NamedTuple):
    """What is left of each limit, and what each pair would take of it."""

    room: Floats
    copies: Floats
    budget: Floats  # one number
    node: Ints
    item: Ints
    size: Floats  # by item


@compiled
def covered(hops: Hops, state: State, pairs: Ints, cells: Cells, weights: Floats) -> tuple[int, int]:
    """The weight of the hops that each copy alone covers: in all if the cost is linear, else in cells.

    Returns (pairs done, cells filled); it stops when the cells could run out.
    """
    start, request, hop_pair, group, weight, by_pair, pair_start = hops
    x, first, amount, per_covered = state
    owner, cell_group, amounts, of_group = cells
    count = 0
    for number in range(len(pairs)):
        pair, own, total = pairs[number], count, 0.0
        if count + len(amount) > len(owner):
            return number, count
        side, change = (0, -per_covered) if x[pair] else (1, per_covered)
        for place in range(pair_start[pair], pair_start[pair + 1]):
            hop = by_pair[place]
            end = first[request[hop]]
            if end == hop:
                end += 1
                while end < start[request[hop] + 1] and not x[hop_pair[end]]:
                    end += 1
            for later in range(hop, end):
                total += weight[later]
                if len(group):
                    g = group[later]
                    if not (own <= of_group[g] < count and cell_group[of_group[g]] == g):
                        of_group[g], owner[count], cell_group[count] = count, number, g
                        amounts[2 * count] = amounts[2 * count + 1] = amount[g]
                        count += 1
                    amounts[2 * of_group[g] + side] += change * weight[later]
        weights[number] = total
    return len(pairs), count


@compiled
def flip(hops: Hops, state: State, pairs: Ints) -> None:
    """Add each of these copies that is not held, and drop each that is."""
    start, request, hop_pair, group, weight, by_pair, pair_start = hops
    x, first, amount, per_covered = state
    for pair in pairs:
        x[pair] = not x[pair]
        change = per_covered if x[pair] else -per_covered
        for place in range(pair_start[pair], pair_start[pair + 1]):
            hop = by_pair[place]
            r = request[hop]
            end = first[r]
            if end < hop:
                continue
            if x[pair]:
                first[r] = hop
            else:
                while end < start[r + 1] and not x[hop_pair[end]]:
                    end += 1
                first[r] = end
            if len(group):
                for later in range(hop, end):
                    amount[group[later]] += change * weight[later]


@compiled
def pack(worth: Floats, size: Floats, room: float, trial: Bools, best: Bools) -> None:
    """The knapsack of copies sorted by density, by depth-first branch and bound with a limit on its steps."""
    count, at, value, most, steps = len(worth), 0, 0.0, 0.0, 0
    while steps < KNAPSACK_STEPS + 2 * count:
        while at < count and value + room * (worth[at] / size[at]) > most:
            trial[at] = size[at] <= room
            if trial[at]:
                value, room = value + worth[at], room - size[at]
            at, steps = at + 1, steps + 1
        if value > most:
            most = value
            for k in range(count):
                best[k] = k < at and trial[k]
        at -= 1
        while at >= 0 and not trial[at]:
            at -= 1
        if at < 0:
            return
        trial[at], value, room = False, value - worth[at], room + size[at]
        at, steps = at + 1, steps + 1


@compiled
def sift(density: Floats, pair: Ints, count: int, changed: int) -> None:
    """Restore the heap of `count` entries after its first `changed` have changed."""
    for top in range(changed - 1, -1, -1):
        at, own_density, own_pair = top, density[top], pair[top]
        while 2 * at + 1 < count:
            child, other = 2 * at + 1, 2 * at + 2
            if other < count and (
                density[other] > density[child] or (density[other] == density[child] and pair[other] < pair[child])
            ):
                child = other
            if own_density > density[child] or (own_density == density[child] and own_pair < pair[child]):
                break
            density[at], pair[at] = density[child], pair[child]
            at = child
        density[at], pair[at] = own_density, own_pair


@compiled
def take_best(hops: Hops, state: State, cells: Cells, queue: Queue, stock: Stock, steps: int) -> None:
    """Steps of lazy greedy. If the cost is not linear, it returns as soon as a stale density leads."""
    density, pair, valued_at, counts = queue
    room, copies, budget, pair_node, pair_item, item_size = stock
    for _ in range(steps):
        if not counts[0]:
            return
        node, item = pair_node[pair[0]], pair_item[pair[0]]
        size = item_size[item]
        useful = density[0] > 0 and size <= room[node] and size <= budget[0] and copies[item] >= 1
        if useful and valued_at[pair[0]] != counts[1]:
            if len(hops.group):
                return
            covered(hops, state, pair[:1], cells, density)
            density[0] /= size
            valued_at[pair[0]] = counts[1]
        else:
            if useful:
                flip(hops, state, pair[:1])
                room[node] -= size
                budget[0] -= size
                copies[item] -= 1
                counts[1] += 1
            counts[0] -= 1
            density[0], pair[0] = density[counts[0]], pair[counts[0]]
        sift(density, pair, counts[0], min(counts[0], 1))
