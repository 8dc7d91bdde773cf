"""Figures 7 and 8 of Fair Caching Networks, by the L-method: python examples/fairness_figures.py [FILE.png [MAP]]"""

import sys

from matplotlib.figure import Figure

import cacheopt as co

file, *maps = sys.argv[1:] or ["fairness.png"]
geant, tree = co.scenario("fair/geant", **({"topology": maps[0]} if maps else {})), co.scenario("fair/layers")
figure = Figure(figsize=(12, 9.5), layout="constrained")
above, below = figure.subfigures(2, height_ratios=(2, 1))


def fairest(net: co.Instance, alpha: float, per: str = "request") -> co.Result:
    return co.solve(co.Fair(net, alpha=alpha, per=per, placement="fractional"), "l-method")


above.suptitle("Figure 7: how the gain is spread on GÉANT")
*by_group, by_alpha = above.subplots(2, 2).flat
groups = ("request", "user", "item")
results = {"most gain": fairest(geant, 0)} | {f"{per} fairness, α = 2": fairest(geant, 2, per) for per in groups}
for ax, per in zip(by_group, groups, strict=True):
    co.plot_gains(results, per=per, ax=ax)
co.plot_gains({f"request fairness, α = {alpha}": fairest(geant, alpha) for alpha in (0, 0.5, 1, 2)}, ax=by_alpha)

below.suptitle("Figure 8: what each layer of a tree holds; layer 3 is the leaves")
layer = tree.tables()["nodes"].set_index("node")["layer"]
for ax, alpha in zip(below.subplots(1, 3, sharey=True), (0, 0.4, 1), strict=True):
    copies = fairest(tree, alpha).placement
    held = copies.pivot_table("probability", "item", copies["node"].map(layer).rename("layer"), "sum", 0)
    shares = (held / held.sum()).reindex(tree.items, fill_value=0).set_axis(range(1, len(tree.items) + 1))
    shares.plot.bar(ax=ax, width=0.9, rot=0, fontsize=8, title=f"α = {alpha}")
    ax.set(xlabel="item, by popularity", ylabel="share of the layer's room")
figure.savefig(file, dpi=80)
