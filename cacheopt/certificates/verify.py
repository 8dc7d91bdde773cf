"""Check a cacheopt result and its certificate without a solver:  python verify.py INSTANCE RESULT [--json]

It needs only Python's standard library. From the instance's four clean CSV tables and the problem that the certificate
states, it checks the solution, recomputes its objective and derives a bound. docs/certificates.md proves the
inequality. Exit code 5 means that the result does not hold.

Sums and products are exact decimals. Quotients, powers and logarithms have 60 digits, and each such value is moved
to the safe side by far more than it can be off. A maximised objective is negated, so everything here is a cost.
"""

import csv
import hashlib
import heapq
import json
import math
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal, localcontext
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

ZERO, ONE, INF = Decimal(0), Decimal(1), Decimal("Infinity")
EXACT, FINE = Context(MAX_PREC, Emin=MIN_EMIN, Emax=MAX_EMAX), Context(60)
OFF, STEP = Decimal("1e-50"), Decimal("1e-22")  # of a rounded value; of a curve's range, between two of its points
# The shares by which a limit may be passed, with whole decisions and with a solver's, and a claim may be off.
WHOLE, SOLVED, CLAIM = Decimal("1e-11"), Decimal("1e-6"), Decimal("1e-9")
Way = tuple[str, ...]  # nodes, from the requester on
Curve = Callable[[Decimal], Decimal]
# A row says Σ coefficient × quantity ≤ most. A quantity is ("x", node, item), ("stored", node), ("copies", item),
# ("load", source, target), ("served", node), ("cost", request), ("hits",), ("rate",) or ("sites",).
Row = tuple[str, dict[tuple[Any, ...], Decimal], Decimal, Decimal]  # its key, its terms, the most, its size


class Fault(Exception):
    """Why the result does not hold."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Fault(otherwise)


def number(value: Any, blank: Decimal | None = None) -> Decimal:
    """The shortest decimal that a float reads as, which is how it was written."""
    if blank is not None and value in (None, ""):
        return blank
    require(math.isfinite(float(value)), f"{value} is not a finite number")
    return Decimal(repr(float(value)))


def amount(value: Any, blank: Decimal | None = None) -> Decimal:
    require((found := number(value, blank)) >= 0, f"{value} is negative")
    return found


def table(path: Path) -> list[dict[str, str]]:
    """An apostrophe in front of a name keeps a spreadsheet from running it, and is no part of the name."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [
            {k: v[1:] if re.match(r"'+[=+\-@\t\r]", v) else v for k, v in row.items()} for row in csv.DictReader(file)
        ]


class Network:
    def __init__(self, folder: Path) -> None:
        nodes, links, items = (table(folder / f"{name}.csv") for name in ("nodes", "links", "items"))
        self.cache = {row["node"]: amount(row.get("cache"), ZERO) for row in nodes}
        self.price = {row["node"]: amount(row.get("cache_price"), ZERO) for row in nodes}
        both = [row for row in links if row.get("one_way", "").lower() not in ("1", "true", "yes")]
        listed = {(row["target"], row["source"]): row for row in both} | {(r["source"], r["target"]): r for r in links}
        self.cost = {link: amount(row.get("cost"), ONE) for link, row in listed.items()}
        self.capacity = {
            link: amount(r["capacity"]) for link, r in listed.items() if r.get("capacity") not in (None, "", "inf")
        }
        self.size = {row["item"]: ONE for row in items} | {r["item"]: amount(r["size"]) for r in items if r.get("size")}
        self.servers: dict[str, frozenset[str]] = defaultdict(frozenset)
        for row in items:
            self.servers[row["item"]] |= {row["server"]}
        self.tree, self.length = cache(self._tree), cache(lambda way: sum((self.cost[e] for e in crossed(way)), ZERO))
        self.requests = [self._request(row) for row in table(folder / "requests.csv")]

    def _request(self, row: dict[str, str]) -> tuple[str, Decimal, Decimal, Way]:
        item, node, servers = row["item"], row["node"], self.servers[row["item"]]
        path = tuple(row["path"].split(">")) if row.get("path") else self.cheapest(node, servers)
        sound = (
            path[0] == node and path[-1] in servers and servers.isdisjoint(path[:-1]) and len(set(path)) == len(path)
        )
        require(sound, f"the path {'>'.join(path)} does not lead from {node} to a server of {item}")
        return item, amount(row["rate"]), amount(row.get("sent"), self.size[item]), path

    def _tree(self, root: str) -> dict[str, Way]:
        """The cheapest way from each node to `root`. Ties go to fewer hops, then to the next node that sorts first."""
        onward, ways = defaultdict(list), dict[str, Way]()
        for (source, target), cost in self.cost.items():
            onward[source].append((target, cost))
        queue = [(ZERO, 0, root, root)]
        while queue:
            cost, hops, following, node = heapq.heappop(queue)
            if node not in ways:
                ways[node] = (node, *ways.get(following, ()))
                for target, more in onward[node]:
                    heapq.heappush(queue, (cost + more, hops + 1, node, target))
        return ways

    def cheapest(self, node: str, servers: frozenset[str]) -> Way:
        ways = [self.tree(server)[node] for server in sorted(servers) if node in self.tree(server)]
        way = min(ways, key=self.length)
        return way[: 1 + min(n for n, on in enumerate(way) if on in servers)]

    def paths(self, node: str, servers: frozenset[str]) -> Iterator[Decimal]:
        """The cost of every loop-free path to a server, in ascending order."""
        queue: list[tuple[Decimal, int, Way]] = [(ZERO, 0, (node,))]
        while queue:
            cost, _, way = heapq.heappop(queue)
            if way[-1] in servers:
                yield cost
                continue
            for far in (far for far, near in self.cost if near == way[-1] and far not in way):
                if rest := [self.length(self.tree(server)[far]) for server in servers if far in self.tree(server)]:
                    heapq.heappush(queue, (self.length((*way, far)) + min(rest), -len(way), (*way, far)))


def crossed(way: Way) -> list[tuple[str, str]]:
    """The links that the content crosses."""
    return [(far, near) for near, far in pairwise(way)]


def rounded(formula: Curve) -> Curve:
    def curve(at: Decimal) -> Decimal:
        with localcontext(FINE):
            return formula(at)

    return curve


def disutility(part: dict[str, Any], always_shifted: bool) -> Curve:
    """Minus the α-fair utility."""
    alpha = amount(part["alpha"])
    shift = amount(part["epsilon"]) if always_shifted or alpha >= 1 else ZERO
    return cache(rounded(lambda z: -(z + shift).ln() if alpha == 1 else (z + shift) ** (1 - alpha) / (alpha - 1)))


def queue(name: str, k: int, rho: Decimal) -> Decimal:
    """A cost of an M/M/k queue at the utilisation rho, by Erlang's C formula."""
    if name in ("load", "md1"):
        return rho + (rho * rho / (1 - rho) / 2 if name == "md1" else 0)
    last = (k * rho) ** k / math.factorial(k) / (1 - rho)
    waits = last / (last + 1 + sum((k * rho) ** n / math.factorial(n) for n in range(1, k)))
    size = k * rho + waits * rho / (1 - rho)
    return {"erlang-c": waits, "queue-size": size, "delay": size, "queue-delays": 1 + waits / (1 - rho) / k}[name]


def tangent(curve: Curve, at: Decimal, top: Decimal) -> tuple[Decimal, Decimal]:
    """(a, b) with curve(z) ≥ a + b z from 0 to `top`. A convex curve lies above each chord's line outside the chord."""
    if not top:
        return curve(ZERO) - OFF * abs(curve(ZERO)), ZERO
    step = STEP * top
    at = min(max(at, 2 * step), top - 2 * step)
    before, here, after = curve(at - step), curve(at), curve(at + step)
    off = OFF * (abs(before) + abs(here) + abs(after)) + Decimal("1e-400")
    left, right = FINE.divide(here - before - 2 * off, step), FINE.divide(after - here + 2 * off, step)
    return here - off - left * at - abs(right - left) * top, left


class Problem:
    """What the certificate states, on this network."""

    def __init__(self, net: Network, stated: dict[str, Any]) -> None:
        self.net, self.stated, self.whole = net, stated, {"integer": True, "fractional": False}[stated["placement"]]
        self.routing, self.sign = stated["routing"], -1 if stated["maximize"] else 1
        require(self.routing == "fixed" or (self.whole and self.routing in ("source", "nearest")), "unknown routing")
        # The weights of minus the cost with empty caches, of the routing cost, and of minus the hits.
        self.gain = self.linear = self.hits = ZERO
        self.curves: dict[str, tuple[tuple[Any, ...], Curve, Decimal]] = {}  # by key: its quantity, itself, its top
        self.groups: list[str] = []  # what a fair utility is summed over, if it is a curve
        self.each: Curve | None = None  # the cost of one request's gain rate, where whole copies make that linear
        self.rates: Curve | None = None  # the cost of one request's admitted rate
        self.demand = sum((rate for _, rate, _, _ in net.requests), ZERO)
        self.traffic = sum((rate * sent for _, rate, sent, _ in net.requests), ZERO)
        for index, part in enumerate(stated["objective"]):
            self._objective(index, part, amount(part["weight"]))
        self.rows = [row for index, part in enumerate(stated["constraints"]) for row in self._rows(index, part)]
        self.ways = cache(self._ways)

    def _objective(self, index: int, part: dict[str, Any], weight: Decimal) -> None:
        net, name, cost = self.net, part["part"], part.get("cost", "")

        def add(quantity: tuple[Any, ...], formula: Curve, top: Decimal) -> None:
            self.curves[">".join(map(str, (index, *quantity[1:])))] = (
                quantity,
                rounded(lambda z: weight * formula(z)),
                top,
            )

        if name == "Gain" or (name, cost) == ("Congestion", "linear"):
            self.gain, self.linear = self.gain + weight * (name == "Gain"), self.linear + weight
        elif name == "Hits":
            self.hits += weight
        elif name == "RateUtility":
            require(len(self.stated["objective"]) == 1 and weight == 1 and self.routing == "fixed", "unknown objective")
            self.rates = disutility(part, True)
        elif name == "FairGain":
            require(not self.groups and not self.each, "FairGain is listed twice")
            loss, most = disutility(part, False), defaultdict[Any, Decimal](Decimal)
            if part["per"] == "request" and self.whole:
                self.each = lambda z: weight * loss(z)
                return
            for r, (_, rate, sent, path) in enumerate(net.requests):
                most[self.group(part["per"], r)] += rate * sent * net.length(path)
            self.groups = [part["per"]]
            for group, top in most.items():
                add(("gain", group), loss, top)
        elif name == "Rent":
            power = {"linear": 1, "quadratic": 2}[part["function"]]
            for node, price in net.price.items():
                add(("stored", node), lambda z, price=price: price * z**power, sum(net.size.values(), ZERO))  # type: ignore[misc]
        elif name == "QueueCost":
            k = int(part["servers"])
            require(1 <= k <= 64, "unknown number of servers")
            for link, capacity in (entry for entry in net.capacity.items() if entry[1]):
                over = capacity if cost == "queue-delays" else (self.demand or ONE) if cost == "delay" else ONE
                add(("load", *link), lambda z, c=capacity, over=over: queue(cost, k, z / c / k) / over, k * capacity)  # type: ignore[misc]
        else:
            require(name == "Congestion" and cost in ("cubic", "mm1"), f"unknown objective {name}")
            for link, d in net.cost.items():
                if (
                    cost == "mm1"
                    and (service := net.capacity.get(link, FINE.divide(ONE, d) if d else None)) is not None
                ):
                    add(("load", *link), lambda z, c=service: z / (c - z), service)  # type: ignore[misc]
                elif cost == "cubic":
                    add(("load", *link), lambda z, d=d: d * z + (d * z) ** 2 + (d * z) ** 3, self.traffic)  # type: ignore[misc]

    def group(self, per: Any, r: int) -> Any:
        item, _, _, path = self.net.requests[r]
        return {"request": r + 1, "item": item, "user": path[0]}[per]

    def _rows(self, index: int, part: dict[str, Any]) -> Iterator[Row]:
        net, name, sizes = self.net, part["part"], set(self.net.size.values())

        def row(key: object, terms: dict[Any, Decimal], most: Decimal, unit: Any = None, size: Decimal = ZERO) -> Row:
            if self.whole and unit:  # whole copies come to a multiple of the unit
                steps = math.floor(FINE.divide(most + WHOLE / 10 * abs(most), unit))
                most = steps * unit
            return f"{index}>{key}", terms, most, max(size, abs(most))

        slot = sizes.pop() if len(sizes) == 1 else None
        named = [("x", node, item) for node, item in part.get("copies", ())]
        if name == "CacheCapacity":
            yield from (row(node, {("stored", node): ONE}, most, slot) for node, most in net.cache.items())
        elif name == "CacheBudget":
            yield row("", {("stored", node): ONE for node in net.cache}, number(part["total"]), slot)
        elif name == "LinkCapacity":
            share = number(part["utilisation"])
            yield from (
                row(">".join(link), {("load", *link): ONE}, share * most) for link, most in net.capacity.items()
            )
        elif name in ("Pinned", "Forbidden"):
            yield from (
                row(">".join(x[1:]), {x: -ONE if name == "Pinned" else ONE}, -ONE * (name == "Pinned")) for x in named
            )
        elif name == "MaxChanges":
            terms = {("copies", item): ONE for item in net.size} | dict.fromkeys(named, Decimal(-1 - part["removals"]))
            yield row("", terms, number(part["most"]) - len(set(named)) * part["removals"], ONE, Decimal(len(named)))
        elif name == "Copies":
            for item in net.size if part["items"] is None else part["items"]:
                yield row(f"{item}>least", {("copies", item): -ONE}, -number(part["least"]), ONE)
                yield row(f"{item}>most", {("copies", item): ONE}, number(part["most"], Decimal(len(net.cache))), ONE)
        elif name == "MinHitRatio":
            yield row("", {("hits",): -ONE, ("rate",): number(part["ratio"])}, ZERO, size=self.demand)
        elif name == "MaxRequestCost":
            yield from (row(r + 1, {("cost", r): ONE}, number(part["cost"])) for r in range(len(net.requests)))
        elif name == "MaxThroughput":
            yield from (row(node, {("served", node): ONE}, number(most)) for node, most in part["most"].items())
        else:
            require(name == "MaxSites", f"unknown constraint {name}")
            yield row("", {("sites",): ONE}, number(part["most"]))

    def _ways(self, path: Way, servers: frozenset[str]) -> list[Way]:
        """The options of a request that has this path of its own."""
        net, node, paths = self.net, path[0], [path]
        if self.routing == "nearest":
            ways, reach = [net.tree(v)[node] for v in net.cache if node in net.tree(v)], self.stated["reach"]
            return [way for way in ways if way[-1] in servers or reach is None or len(way) - 1 <= reach]
        if self.routing == "source":  # the certificate settles ties between paths of equal cost
            paths = list({tuple(way) for way in self.stated["candidates"][">".join((node, *sorted(servers)))]})
            sound = all(p[0] == node and servers & set(p) == {p[-1]} and len(set(p)) == len(p) for p in paths)
            ours, theirs = list(islice(net.paths(node, servers), self.stated["paths"])), sorted(map(net.length, paths))
            alike = len(ours) == len(theirs) and all(b - a <= WHOLE * a for a, b in zip(ours, theirs, strict=True))
            require(sound and alike, f"the candidate paths from {node} are not its cheapest")
        return list(dict.fromkeys(way[:end] for way in paths for end in range(1, len(way) + 1)))

    def cost_of(self, folder: Path) -> Decimal:
        """The cost of the solution in the folder, which has to be feasible."""
        net, used, total = self.net, defaultdict[tuple[Any, ...], Decimal](Decimal), ZERO
        held = {(row["node"], row["item"]): amount(row["probability"]) for row in table(folder / "placement.csv")}
        for (node, item), y in held.items():
            require(node in net.cache and node not in net.servers[item], f"{node} cannot hold a copy of {item}")
            require(y == 1 or (y < 1 and not self.whole), f"{item} at {node} has the probability {y}")
            for quantity, share in (
                (("x", node, item), y),
                (("copies", item), y),
                (("stored", node), y * net.size[item]),
            ):
                used[quantity] += share
        used["sites",] = Decimal(len({node for node, _ in held}))
        rates = {int(row["request"]): amount(row["rate"]) for row in table(folder / "rates.csv")} if self.rates else {}
        routes = (
            {int(r["request"]): tuple(r["path"].split(">")) for r in table(folder / "routes.csv")}
            if self.routing != "fixed"
            else {}
        )
        for r, (item, demand, size, path) in enumerate(net.requests):
            rate, way = rates[r + 1] if self.rates else demand, routes[r + 1] if routes else path
            require(rate <= demand * (1 + SOLVED), f"request {r + 1} is admitted above its demand")
            ends = way[-1] in net.servers[item] or (way[-1], item) in held
            require(
                not routes or (ends and way in self.ways(path, net.servers[item])),
                f"request {r + 1} takes no option of its own",
            )
            miss, cost = ONE, ZERO
            for far, near in crossed(way):
                caught = miss * held.get((near, item), ZERO) if self.routing != "nearest" else ZERO
                require(not (routes and caught), f"request {r + 1} passes a copy")
                used["served", near] += caught * rate * size
                miss -= caught
                used["load", far, near] += miss * rate * size
                cost += miss * size * net.cost[far, near]
            used["served", way[-1]] += miss * rate * size
            used["hits",] += rate * (1 - miss * (way[-1] in net.servers[item]))
            used["rate",], used["cost", r] = used["rate",] + rate, cost
            own = size * net.length(path)
            gain = ZERO if abs(own - cost) <= WHOLE * own else rate * (own - cost)
            total += rate * (self.linear * cost - self.gain * own) + (self.rates(rate) if self.rates else 0)
            require(not self.each or gain >= 0, f"request {r + 1} loses by its way, and so has no utility")
            total += self.each(gain) if self.each else 0
            for per in self.groups:
                used["gain", self.group(per, r)] += gain
        for key, terms, most, size in self.rows:
            excess = sum(factor * used[quantity] for quantity, factor in terms.items()) - most
            index, _, where = key.partition(">")
            broken = f"{self.stated['constraints'][int(index)]['part']} {where}".strip()
            require(
                excess <= size * (WHOLE if self.whole and not self.rates else SOLVED),
                f"{broken} is broken by {excess:.6g}",
            )
        for quantity, curve, top in self.curves.values():
            stable = used[quantity] < top or quantity[0] != "load" or top == self.traffic
            require(stable and used[quantity] >= 0, f"{' '.join(map(str, quantity))} is outside its range")
            total += curve(used[quantity])
        return total - self.hits * used["hits",]

    def bound(self, tree: dict[str, Any], fixed: dict[tuple[str, str], int]) -> Decimal:
        """No solution with these copies fixed costs less. A missing branch is a leaf without prices."""
        if "branch" not in tree:
            without = tree.get("infeasible") and self._leaf(tree, fixed, False) > 0
            return INF if without else self._leaf(tree, fixed, True)
        node, item = tree["branch"]
        require(self.whole and (node, item) not in fixed, "a branch needs whole copies, and fixes each of them once")
        return min(
            self.bound(tree.get(side) or {}, fixed | {(node, item): x}) for x, side in enumerate(("without", "with"))
        )

    def _leaf(self, leaf: dict[str, Any], fixed: dict[tuple[str, str], int], scored: bool) -> Decimal:
        """Every row and curve becomes a price on its quantities. Without the objective, a bound above 0 is absurd."""
        net, price, total = self.net, defaultdict[tuple[Any, ...], Decimal](Decimal), ZERO
        price["hits",] -= self.hits * scored
        settled, room = dict(fixed), dict.fromkeys(net.cache, INF)
        for key, terms, most, _ in self.rows:
            mu = max(number(leaf.get("prices", {}).get(key), ZERO), ZERO) * (("sites",) not in terms)
            total -= mu * most
            for quantity, factor in terms.items():
                price[quantity] += mu * factor
                if quantity[0] == "stored":
                    room[quantity[1]] = min(room[quantity[1]], most * (1 + WHOLE / 10))
                elif quantity[0] == "x" and len(terms) == 1 and settled.setdefault(quantity[1:], -int(most)) != -most:
                    return INF  # it is both held and not held
        for key, (quantity, curve, top) in self.curves.items() if scored else ():
            at = number(leaf.get("tangents", {}).get(key), ZERO)
            intercept, slope = tangent(curve, at if quantity[0] == "gain" else min(at, top * (1 - SOLVED)), top)
            total, price[quantity] = total + intercept, price[quantity] + slope
        toll = cache(lambda way: sum((price["load", *link] for link in crossed(way)), price["served", way[-1]]))
        offers, kept = defaultdict[tuple[str, str], Decimal](Decimal), leaf.get("requests", [])
        for r, (item, rate, size, path) in enumerate(net.requests):
            servers, least = net.servers[item], dict[str, Decimal]()
            own, slope = size * net.length(path), sum((price["gain", self.group(per, r)] for per in self.groups), ZERO)
            per_cost = rate * (self.linear * scored - slope) + price.get(("cost", r), ZERO)
            for way in self.ways(path, servers):
                cost, per_rate = size * net.length(way), size * toll(way) + price["rate",]
                per_rate += ZERO if way[-1] in servers else price["hits",]
                value = per_cost * cost + (self._best_rate(per_rate, rate, scored) if self.rates else rate * per_rate)
                if self.each and scored:
                    if cost - own > WHOLE * own:
                        continue
                    value += (loss := self.each(max(rate * (own - cost), ZERO))) - OFF * abs(
                        loss if loss < INF else ZERO
                    )
                least[way[-1]] = min(value, least.get(way[-1], INF))
            fallback = min((least[server] for server in servers if server in least), default=INF)
            require(fallback < INF, f"request {r + 1} has no finite cost at a server")
            paid = fallback - max(number(kept[r] if r < len(kept) else None, ZERO), ZERO)
            total += paid + rate * own * (slope - self.gain * scored)
            for node, value in least.items():
                if value < paid:
                    offers[node, item] += paid - value
        wanted = [quantity[1:] for quantity in price if quantity[0] == "x"]
        wanted += [(node, item) for item in net.size if price["copies", item] < 0 for node in net.cache]
        wanted += [(node, item) for node in net.cache if price["stored", node] < -OFF for item in net.size]
        total += sum(min(price["stored", node], ZERO) for node in net.cache if price["stored", node] >= -OFF) * sum(
            net.size.values()
        )
        for node, item in {*offers, *wanted, *settled}:
            size = net.size[item]
            profit = offers[node, item] - size * price["stored", node] - price["copies", item] - price["x", node, item]
            barred = node in net.servers[item] or (size > room[node] if self.whole else room[node] <= 0)
            if barred and settled.get((node, item)):
                return INF
            total -= ZERO if barred else profit * settled[node, item] if (node, item) in settled else max(profit, ZERO)
        return total

    def _best_rate(self, price: Decimal, demand: Decimal, scored: bool) -> Decimal:
        """No more than the least cost of a rate from 0 to the demand, with this price on it."""
        assert self.rates is not None
        part, intercept, slope = self.stated["objective"][0], ZERO, ZERO
        if scored and price > 0 and part["alpha"] > 0:
            guess = math.exp(min(-math.log(max(float(price), 1e-300)) / part["alpha"], 700)) - part["epsilon"]
            intercept, slope = tangent(self.rates, number(guess), demand)
        elif scored:
            intercept, slope = tangent(self.rates, demand, demand)
        return intercept + min((slope + price) * demand, ZERO)

    def in_words(self) -> str:
        def spelt(part: dict[str, Any]) -> str:
            given = {
                k: f"{len(v)} listed" if isinstance(v, list | dict) else v for k, v in part.items() if v is not None
            }
            shown = [f"{k} {v}" for k, v in given.items() if k != "part" and (k, v) != ("weight", 1)]
            return part["part"] + (f" ({', '.join(shown)})" if shown else "")

        net, stated = self.net, self.stated
        how = "".join(f", {key} {stated[key]}" for key in ("paths", "reach") if stated.get(key) is not None)
        return (
            f"{'maximise' if stated['maximize'] else 'minimise'} {' with '.join(map(spelt, stated['objective']))} "
            f"subject to {', '.join(map(spelt, stated['constraints'])) or 'nothing'}; {stated['placement']} placement, "
            f"{self.routing} routing{how}; {len(net.cache)} nodes, {len(net.size)} items, {len(net.requests)} requests"
        )


def digest(stated: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()


def verify(instance: Path, folder: Path) -> dict[str, Any]:
    """`verified`, and the `objective`, `bound`, `gap` and `problem` as far as they were found; else the `reason`."""
    found: dict[str, Any] = dict.fromkeys(("verified", "objective", "bound", "gap", "infeasible", "problem", "reason"))
    try:
        with localcontext(EXACT):
            _verify(instance, folder, found)
    except Fault as fault:
        found["reason"] = str(fault)
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        csv.Error,
    ) as error:
        found["reason"] = f"the files are damaged, not clean, or of another instance ({type(error).__name__}: {error})"
    return found | {"verified": found["reason"] is None}


def _verify(instance: Path, folder: Path, found: dict[str, Any]) -> None:
    claims, certificate = (
        json.loads((folder / name).read_text("utf-8")) for name in ("result.json", "certificate.json")
    )
    require(certificate["format"] == 1, "this verifier knows certificates of format 1")
    require(claims["certified_problem"] == digest(certificate["problem"]), "the certificate is for another problem")
    problem = Problem(Network(instance), certificate["problem"])
    found["problem"], sign = problem.in_words(), problem.sign
    cost = None if claims["objective"] is None else problem.cost_of(folder)
    found["objective"] = None if cost is None else float(sign * cost)
    bound = problem.bound(certificate["tree"], {})
    found["infeasible"] = bound == INF
    if math.isfinite(level := math.nextafter(float(bound), -math.inf) if bound else 0.0):
        found["bound"] = sign * level + 0.0
    require(claims["status"] != "infeasible" or bound == INF, "the prices do not prove that there is no solution")
    if cost is not None and bound < INF:
        found["gap"] = (
            float(FINE.divide(abs(cost - bound), max(abs(cost), abs(bound)))) if abs(cost - bound) > OFF else 0.0
        )
        scale = max(
            abs(cost), problem.linear * sum(map(abs, problem.net.cost.values())) * problem.traffic * WHOLE, WHOLE
        )
        claimed = sign * number(claims["objective"])
        require(
            abs(claimed - cost) <= SOLVED / 10 * scale,
            f"the objective is {sign * cost:.10g}, not {claims['objective']}",
        )
        require(
            sign * number(claims["bound"], -sign * INF) - cost <= 10 * SOLVED * scale,
            "the solution beats the result's bound",
        )
    if claims["verified_bound"] is not None:
        claimed = sign * number(claims["verified_bound"])
        require(
            claimed - bound <= CLAIM * abs(claimed), f"the bound is {sign * bound:.10g}, not {claims['verified_bound']}"
        )


def main(arguments: list[str]) -> int:
    folders = [Path(argument) for argument in arguments if argument != "--json"]
    if len(folders) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    found = verify(*folders)
    lines = (f"{key}: {ascii(value).strip(chr(39))}" for key, value in found.items() if value is not None)
    print(json.dumps(found, indent=2) if "--json" in arguments else "\n".join(lines))
    return 0 if found["verified"] else 5


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
