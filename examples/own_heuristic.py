"""Certify a heuristic of your own on the gain paper's small scenarios: python examples/own_heuristic.py"""

import pandas as pd

import cacheopt as co


def locally_popular(net: co.Instance) -> pd.DataFrame:
    """Each node keeps the items that it asks for most."""
    tables = net.tables()
    demand = tables["requests"].groupby(["node", "item"], as_index=False)["rate"].sum()
    rank = demand.groupby("node")["rate"].rank(method="first", ascending=False)
    room = demand["node"].map(tables["nodes"].set_index("node")["cache"])
    return demand.loc[rank <= room, ["node", "item"]]


for name in ("gain/cycle", "gain/lollipop", "gain/geant", "gain/abilene"):
    instance = co.scenario(name)
    verdict = co.certify(co.CachingGain(instance), locally_popular(instance))
    print(f"{name:14} reaches {verdict.ratio:.1%} of the optimum")
