"""Tables in a narrow terminal, trees, bars and sizes that nobody knows."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import cacheopt as co
from cacheopt.cli import console
from cacheopt.report.digests import changes_by_node
from cacheopt.report.pictures.trees import tree_positions


@pytest.mark.parametrize("width", [40, 60, 80])
def test_a_table_cuts_no_word_and_loses_no_cell(width, monkeypatch, capsys):
    monkeypatch.setattr(console, "_console", lambda: Console(width=width))
    header = ["method", "objective", "byte hit ratio", "origin traffic", "misses", "seconds"]
    row = ["leave-copy-down", "298.219 MB·cost/s", "43.65%", "36.486 Mbit/s", "1,207,713", "0.06"]
    console.print_table("title", header, [row])
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= width
    assert all(cell in shown for cell in row)
    assert set(" ".join(header).split()) <= set(shown.split())


def test_a_tree_hangs_from_its_root():
    tree = nx.balanced_tree(2, 3)
    points = tree_positions(len(tree), np.array(tree.edges), None)
    assert all(points[parent, 1] > points[child, 1] for parent, child in tree.edges)
    assert len(np.unique(points, axis=0)) == len(tree)
    assert tree_positions(4, np.array([(0, 1), (1, 2), (0, 2)]), None) is None


def test_the_best_method_has_the_longest_bar():
    table = pd.DataFrame({"method": ["poor", "good"], "objective": [2.0, 9.0], "bound": 10.0, "gap": [0.8, 0.1]})
    bars = [line for line in co.plot_methods(table).axes[0].lines if line.get_linewidth() > 4]
    assert [list(bar.get_xdata()) for bar in bars] == [[0, 2], [0, 9]]


def test_a_sum_with_an_unknown_size_is_unknown():
    changes = pd.DataFrame({"node": ["a", "a", "b"], "action": ["fetch", "drop", "drop"], "size": [5, np.nan, 2]})
    sums = changes_by_node(changes).set_index("node")
    assert np.isnan(sums["drop_size"]["a"])
    assert (sums["fetch_size"]["a"], sums["drop_size"]["b"], sums["fetch_size"]["b"]) == (5, 2, 0)
