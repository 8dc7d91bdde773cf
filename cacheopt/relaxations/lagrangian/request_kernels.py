"""The loops over requests and rows, compiled. They allocate nothing, which keeps compiling short.

A request's `depth` says how far along its chain it is willing to pay: 2.5 is the first two hops and half of the third.
`wish` is a pair's value in the proximal step before it is clipped to [0, 1]; `give` is its rise for a unit of profit.
"""

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import compiled

CLOSE = 1e-4  # to a request's being answered exactly once
ROW_STEPS = 30


@compiled
def misses(start: Ints, pair: Ints, x: Floats, miss: Floats) -> None:
    for r in range(len(start) - 1):
        left = 1.0
        for hop in range(start[r], start[r + 1]):
            if left > 0:
                left = max(left - x[pair[hop]], 0.0)
            miss[hop] = left


@compiled
def restrict(start: Ints, pair: Ints, place: Ints, fixed: Bools, joins: Ints, new_pair: Ints, length: Ints) -> int:
    count = 0
    for r in range(len(start) - 1):
        last, first = -1, count
        for hop in range(start[r], start[r + 1]):
            if last != -2:
                if fixed[pair[hop]]:
                    last = -2
                elif place[pair[hop]] >= 0:
                    last, new_pair[count] = count, place[pair[hop]]
                    count += 1
            joins[hop] = last
        length[r] = count - first
    return count


@compiled
def offers(start: Ints, pair: Ints, weight: Floats, depth: Floats, offered: Floats) -> float:
    """Add what the requests would pay each pair for answering them. Returns the sum of what they pay in all."""
    total = 0.0
    for r in range(len(start) - 1):
        whole = min(int(depth[r]), start[r + 1] - start[r] - 1)
        last, paid = start[r] + whole, 0.0
        for hop in range(last, start[r] - 1, -1):
            paid += weight[hop] * (depth[r] - whole if hop == last else 1.0)
            offered[pair[hop]] += paid
        total += paid
    return total


@compiled
def relief(start: Ints, pair: Ints, depth: Floats, change: Floats, saved: Floats) -> None:
    """The transpose of `offers`: by how much each hop's miss falls if the pairs rise by `change`."""
    for r in range(len(start) - 1):
        total = 0.0
        for hop in range(start[r], start[r + 1]):
            share = min(depth[r] - (hop - start[r]), 1.0)
            if share > 0:
                total += change[pair[hop]]
            saved[hop] = total * max(share, 0.0)


@compiled
def balance_requests(start: Ints, pair: Ints, weight: Floats, depth: Floats, wish: Floats, give: Floats) -> float:
    """Each request in turn pays just so much that the pairs it pays for add up to one copy.

    Returns how far they were from that, as Σ payment × excess.
    """
    residual = 0.0
    for r in range(len(start) - 1):
        low, count = start[r], start[r + 1] - start[r]
        last = min(int(depth[r]), count - 1)
        part, step = depth[r] - last, 0.0
        excess = 0.0
        for attempt in range(2 * count + 6):
            # Apply the last step. Then the copies, their slope, and the steps up and down to the next corner.
            held, slope, up, down, own = 0.0, 0.0, 1e300, 1e300, 0.0
            for hop in range(low, low + last + 1):
                p = pair[hop]
                level = wish[p] = wish[p] + give[p] * step
                own = min(max(level, 0.0), 1.0)
                held += own
                if give[p] > 0:
                    if level < 0:
                        up = min(up, (CLOSE - level) / give[p])
                    elif level > 1:
                        down = min(down, (level - 1 + CLOSE) / give[p])
                    else:
                        slope += give[p]
            step, width = 0.0, weight[low + last]
            if attempt == 0:
                excess = 1 - held if held < 1 else held - 1 - (own if part <= 0 else 0.0)
            if held < 1 - CLOSE:
                if part >= 1 or width <= 0:
                    part = 1.0
                    if last == count - 1:
                        break
                    last, part = last + 1, 0.0
                else:
                    step = min(up, (1 - held) / slope) if slope > 0 else up
                    step, part = (
                        ((1 - part) * width, 1.0) if step >= (1 - part) * width else (step, part + step / width)
                    )
            elif held > 1 + CLOSE:
                if part <= 0 or width <= 0:
                    part = 0.0
                    if held - own <= 1 + CLOSE:
                        break
                    last, part = last - 1, 1.0
                else:
                    step = min(down, (held - 1) / slope) if slope > 0 else down
                    step, part = (-part * width, 0.0) if step >= part * width else (-step, part - step / width)
            else:
                break
        if step:
            for hop in range(low, low + last + 1):
                wish[pair[hop]] += give[pair[hop]] * step
        if last + part != depth[r] and excess > 0:
            paid = part * weight[low + last]
            for hop in range(low, low + last):
                paid += weight[hop]
            residual += paid * excess
        depth[r] = last + part
    return residual


@compiled
def balance_rows(
    rows: Ints, matrix: tuple[Ints, Ints, Floats], room: Floats, most: Floats, price: Floats, wish: Floats, give: Floats
) -> float:
    """Each row on the pairs alone moves to the price at which it is just kept, by Newton's method and bisection.

    Returns how far they were from that, as Σ price × excess.
    """
    first, column, entry = matrix
    residual = 0.0
    for j in rows:
        step, below, above, origin, initial = 0.0, -1.0, 1e300, price[j], 0.0
        for attempt in range(ROW_STEPS + 1):
            # The activity's excess and slope, and the changes of price that bring another pair halfway in.
            excess, slope, up, down = -room[j], 0.0, 1e300, 1e300
            for at in range(first[j], first[j + 1]):
                p, a = column[at], entry[at]
                level = wish[p] = wish[p] - give[p] * a * step
                if 0 < level < 1:
                    excess, slope = excess + a * level, slope + a * a * give[p]
                    continue
                if level >= 1:
                    excess += a
                if give[p] > 0 and slope == 0:
                    need = (level - 0.5) / (give[p] * a)
                    up, down = (min(up, need), down) if need > 0 else (up, min(down, -need))
            price[j] = min(max(price[j] + step, 0.0), most[j])
            if price[j] <= 0 if excess < 0 else price[j] >= most[j]:
                break
            if attempt == 0:
                residual, initial = residual + price[j] * abs(excess), excess
            reach = abs(excess) / slope if slope > 0 else up if excess > 0 else down
            # Past the right price, a small excess does not show that it is near.
            near = abs(excess) <= 0.1 * abs(initial) and (
                excess * initial >= 0 or reach <= 0.2 * abs(price[j] - origin)
            )
            if near or attempt == ROW_STEPS or abs(excess) <= 1e-9 * abs(room[j]) or (reach >= 1e300 and excess > 0):
                break
            below, above = (price[j], above) if excess > 0 else (below, price[j])
            wanted = price[j] + (reach if excess > 0 else -reach)
            if not below < wanted < above and below >= 0:
                wanted = (below + above) / 2
            step = min(max(wanted, 0.0), most[j]) - price[j]
    return residual
