"""Change each file and each field of a valid folder in turn. What is then verified has to hold by brute force."""

import csv
import json
import math
import random
from collections import Counter
from itertools import combinations, pairwise, product

import networkx as nx
import pytest
from sampling import seeds

import cacheopt as co
from cacheopt.certificates import verify as verifier

NODES, ITEMS = ["a", "b", "origin"], ["i", "j"]
WORDS = [*NODES, *ITEMS, "a>b", "b>origin", "a>origin", "a>b>origin", "optimal", "feasible", "infeasible", "unknown"]
WORDS += ["fixed", "nearest", "Gain", "Hits", "LinkCapacity", "CacheCapacity", "bandwidth", "cost", ""]


def certified(seed, folder):
    """For odd seeds the plan is a poor one."""
    rng = random.Random(seed)

    def drawn(count, low, high):
        return [round(rng.uniform(low, high), 3) for _ in range(count)]

    net = co.Instance.from_tables(
        {"node": NODES, "cache": [2, 2.5, 0]},
        {"source": ["origin", "b", "origin"], "target": list("baa"), "cost": [*drawn(2, 1, 4), 9], "capacity": 15},
        {"item": ITEMS, "server": "origin", "size": [1, 2]},
        {"item": list("ijj"), "node": list("aab"), "rate": drawn(3, 1, 2)},
    )
    limits = [co.LinkCapacity(), co.MaxThroughput({"b": 5.0})]
    problem = co.CachingGain(net, routing="fixed" if seed % 4 > 1 else "nearest", constraints=limits)
    result = co.certify(problem, [("b", "i")], certificate=True) if seed % 2 else co.solve(problem, certificate=True)
    co.write(net, folder / "net")
    co.write(result, folder / "plan")


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


class Truth:
    """The files, by the manual's definitions. Anything that it cannot read is an error, and so no truth."""

    def __init__(self, folder):
        self.plan, net = folder / "plan", folder / "net"
        self.stated = json.loads((self.plan / "certificate.json").read_text())["problem"]
        self.cache = {row["node"]: float(row["cache"]) for row in rows(net / "nodes.csv")}
        self.size = {row["item"]: float(row.get("size", 1)) for row in rows(net / "items.csv")}
        self.server = {row["item"]: row["server"] for row in rows(net / "items.csv")}
        self.graph, links = nx.DiGraph(), rows(net / "links.csv")
        for first, second in (("target", "source"), ("source", "target")):
            for row in links:
                numbers = {"cost": float(row.get("cost", 1)), "capacity": float(row["capacity"] or "inf")}
                self.graph.add_edge(row[first], row[second], **numbers)
        self.requests = rows(net / "requests.csv")

    def way(self, node, sender):
        return nx.shortest_path(self.graph, sender, node, "cost")[::-1]

    def path(self, request):
        return (
            request["path"].split(">")
            if request.get("path")
            else self.way(request["node"], self.server[request["item"]])
        )

    def ways(self, request, held):
        holders = {node for node, item in held if item == request["item"]} | {self.server[request["item"]]}
        if self.stated["routing"] == "nearest":
            return [self.way(request["node"], holder) for holder in holders]
        path = self.path(request)
        return [path[: 1 + min(path.index(holder) for holder in holders if holder in path)]]

    def cost(self, request, way):
        return self.size[request["item"]] * sum(self.graph.edges[far, near]["cost"] for near, far in pairwise(way))

    def use(self, held, ways):
        use = Counter()
        for node, item in held:
            use["stored", node] += self.size[item]
        for request, way in zip(self.requests, ways, strict=True):
            rate, traffic = float(request["rate"]), float(request["rate"]) * self.size[request["item"]]
            use["Gain"] += rate * (self.cost(request, self.path(request)) - self.cost(request, way))
            use["Hits"] += rate if way[-1] != self.server[request["item"]] else 0
            use["rate"] += rate
            use["served", way[-1]] += traffic
            for near, far in pairwise(way):
                use["load", far, near] += traffic
        return use

    def value(self, use):
        """−∞ unless it is feasible."""
        for part in self.stated["constraints"]:
            if part["part"] == "CacheCapacity":
                most = {("stored", node): cache for node, cache in self.cache.items()}
            elif part["part"] == "LinkCapacity":
                most = {("load", u, v): part["utilisation"] * c for u, v, c in self.graph.edges(data="capacity")}
            else:
                most = {("served", node): limit for node, limit in part["most"].items()}
            if any(use[key] > limit + 1e-9 for key, limit in most.items()):
                return -math.inf
        return sum(part["weight"] * use[part["part"]] for part in self.stated["objective"])

    def optimum(self):
        pairs = [(node, item) for node in self.cache for item in self.size if node != self.server[item]]
        placements = (held for count in range(len(pairs) + 1) for held in combinations(pairs, count))
        return max(
            self.value(self.use(held, ways))
            for held in placements
            for ways in product(*(self.ways(request, held) for request in self.requests))
        )

    def assert_all_holds(self, report):
        said, optimum = json.loads((self.plan / "result.json").read_text()), self.optimum()
        held = [(row["node"], row["item"]) for row in rows(self.plan / "placement.csv")]
        assert all(float(row["probability"]) == 1 for row in rows(self.plan / "placement.csv"))
        ways = [self.ways(request, held)[0] for request in self.requests]
        if self.stated["routing"] == "nearest":
            ways = [row["path"].split(">") for row in rows(self.plan / "routes.csv")]
            assert all(way in self.ways(request, held) for request, way in zip(self.requests, ways, strict=True))
            assert [row["answered_by"] for row in rows(self.plan / "routes.csv")] == [way[-1] for way in ways]
        use = self.use(held, ways)
        assert said["objective"] == pytest.approx(self.value(use)) == report["objective"]
        assert said["status"] in ("feasible", "optimal")
        asked = json.loads((self.plan / "certificate.json").read_text())["gap"]
        assert said["status"] == "feasible" or said["objective"] >= optimum * (1 - min(asked, 0.05))
        for bound in (said.get("bound"), said.get("verified_bound"), report["bound"]):
            assert bound is None or bound >= optimum * (1 - 1e-9)
        if said.get("gap") is not None:
            assert said["gap"] == pytest.approx(1 - said["objective"] / said["bound"], abs=1e-9)
        assert said.get("maximize", True) is self.stated["maximize"] is True
        if "options" in said:
            assert said["options"]["routing"] == self.stated["routing"]
            assert [text.partition("(")[0] for text in said["options"]["constraints"]] == [
                part["part"] for part in self.stated["constraints"]
            ]
        assert said.get("after", {}).get("hit_ratio", use["Hits"] / use["rate"]) == pytest.approx(
            use["Hits"] / use["rate"]
        )
        self.assert_tables_hold(use, ways)

    def assert_tables_hold(self, use, ways):
        stored = {row["node"]: float(row["stored"]) for row in rows(self.plan / "cache_use.csv")}
        assert stored == pytest.approx({node: use["stored", node] for node in self.cache})
        loads = {(row["source"], row["target"]): float(row["load"]) for row in rows(self.plan / "link_use.csv")}
        assert loads == pytest.approx({link: use["load", *link] for link in self.graph.edges})
        for row, request, way in zip(rows(self.plan / "request_cost.csv"), self.requests, ways, strict=True):
            assert (row["item"], row["node"], row["rate"]) == (request["item"], request["node"], request["rate"])
            cost, own = self.cost(request, way), self.cost(request, self.path(request))
            assert (float(row["cost"]), float(row["gain"])) == pytest.approx((cost, own - cost))


def other_values(value, rng):
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int | float):
        return [value * rng.uniform(0.2, 0.99), value * rng.uniform(1.01, 3) + 1, rng.choice([0, -value, None])]
    return [None, *rng.sample(WORDS, 2), *(WORDS[9:13] if value in WORDS[9:13] else [])]


def changed_json(value, rng):
    """Each field changed, and each left out."""
    if not isinstance(value, dict | list):
        yield from other_values(value, rng)
        return
    for key in value if isinstance(value, dict) else range(len(value)):
        for other in changed_json(value[key], rng):
            changed = value.copy()
            changed[key] = other
            yield changed
        changed = value.copy()
        del changed[key]
        yield changed


def changed_csv(text, rng):
    """Each cell changed, each row left out or repeated, each column left out, and every row left out."""
    table = [line.split(",") for line in text.splitlines()]
    tables = [table[:1], *([row[:place] + row[place + 1 :] for row in table] for place in range(len(table[0])))]
    for number, row in enumerate(table):
        tables += [table[:number] + table[number + 1 :], [*table, row]]
        for place, cell in enumerate(row):
            is_a_number = cell.replace(".", "").isdigit()
            for other in other_values(float(cell), rng)[:2] if is_a_number else rng.sample(WORDS[:9], 2):
                tables.append([*table[:number], [*row[:place], str(other), *row[place + 1 :]], *table[number + 1 :]])
    return ["".join(",".join(row) + "\n" for row in changed) for changed in tables]


def changes(folder, rng):
    """The new text of one file, or None for its loss. A forger who changes the problem also signs it anew."""
    for path in sorted(folder.glob("*/*")):
        text = path.read_text()
        yield {path: None}
        if path.suffix == ".csv":
            yield from ({path: changed} for changed in changed_csv(text, rng))
        else:
            yield from ({path: json.dumps(changed)} for changed in changed_json(json.loads(text), rng))
    paths = folder / "plan" / "certificate.json", folder / "plan" / "result.json"
    certificate, said = (json.loads(path.read_text()) for path in paths)
    del said["options"]
    for stated in changed_json(certificate["problem"], rng):
        forged = certificate | {"problem": stated}, said | {"certified_problem": verifier.digest(stated)}
        yield dict(zip(paths, map(json.dumps, forged), strict=True))
    for tolerance in (said["tolerance"], None, 1e9):
        boast = {"status": "optimal", "bound": None, "gap": None, "absolute_gap": None, "ratio": None}
        yield {paths[1]: json.dumps(said | boast | {"tolerance": tolerance})}
        forged = certificate | {"gap": 1}, said | boast | {"tolerance": tolerance}
        yield dict(zip(paths, map(json.dumps, forged), strict=True))


@pytest.mark.parametrize("seed", seeds(12, quick=1))
def test_a_changed_folder_is_verified_only_where_it_still_holds(seed, tmp_path):
    certified(seed + 1, tmp_path)
    Truth(tmp_path).assert_all_holds(report := verifier.verify(tmp_path / "net", tmp_path / "plan"))
    assert report["verified"]
    verdicts = Counter()
    for change in changes(tmp_path, random.Random(seed)):
        before = {path: path.read_text() for path in change}
        for path, text in change.items():
            path.unlink() if text is None else path.write_text(text)
        report = verifier.verify(tmp_path / "net", tmp_path / "plan")
        verdicts[report["verified"]] += 1
        if report["verified"]:
            Truth(tmp_path).assert_all_holds(report)
        for path, text in before.items():
            path.write_text(text)
    assert min(verdicts[True], verdicts[False]) > 100
