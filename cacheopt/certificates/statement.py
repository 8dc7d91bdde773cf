"""A problem's statement as the plain data that the verifier reads, or the reason why it has no certificate.

The verifier has a fixed vocabulary. A linear term is written as the word that means the same; a curve and a block of
limits carry their word with them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cacheopt.errors import UnsupportedError
from cacheopt.instance import Instance
from cacheopt.instance.candidates import cheapest_candidates
from cacheopt.models.parts.base import Part
from cacheopt.models.parts.stating import StatedTerm
from cacheopt.models.problem import Problem
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.forms import Forms, Terms
from cacheopt.models.statement.limits import Limits
from cacheopt.models.statement.score import multiple_of


class Text(NamedTuple):
    problem: dict[str, Any]
    limits: list[Limits]  # those that each entry of its `constraints` stands for
    arguments: list[Forms | None]  # of the curves that each entry of its `objective` stands for


class _Word(NamedTuple):
    entry: dict[str, Any]
    weight: float  # of it as a cost; the verifier knows which words are benefits
    argument: Forms | None = None


def refusal(what: object) -> UnsupportedError:
    return UnsupportedError(f"a certificate cannot cover {what}; solve without one, and the bound is still valid")


def text_of(problem: Problem) -> Text:
    net = problem.instance
    for lacking, what in (
        (problem.shares_ways, "free routing"),
        (net.substitutes is not None, "substitutes"),
        (problem.coded, "a coded placement"),
        (problem.split, "scenarios or periods"),
        (isinstance(problem.paths, list), "candidate paths of your own"),
        (len(net.originless), "items without an origin"),
        (problem.settings.get("chunk"), "chunks, which are not in the instance's tables"),
    ):
        if lacking:
            raise refusal(what)
    for part in (*(term for _, term in problem.own_terms), *problem.rules):
        raise refusal(repr(part))
    words = [word for term in problem.stated_terms if term is not None for word in _words(term, problem)]
    if sum(word.entry["part"] == "FairGain" for word in words) > 1:
        raise refusal("a sum of several fair utilities")
    constraints = []
    for stated in problem.stated_limits:
        if stated.limits.name is None:
            raise refusal(repr(stated.part))
        constraints.append(dict(stated.limits.name()))
    stated_problem = {
        "maximize": problem.objective.maximize,
        "objective": [word.entry | {"weight": word.weight} for word in words],
        "constraints": constraints,
        "placement": problem.placement,
        "routing": problem.routing,
        "reach": problem.reach,
        "paths": problem.paths,
    }
    if isinstance(problem.paths, int):
        stated_problem["candidates"] = _candidates(net, problem.paths)
    return Text(stated_problem, [stated.limits for stated in problem.stated_limits], [word.argument for word in words])


def _words(term: StatedTerm, problem: Problem) -> Iterator[_Word]:
    [score], scale = term.scores, problem.sign * term.weight
    constant = problem.constants[problem.stated_terms.index(term)] if problem.is_centred else score.linear.constant[0]
    if constant and not score.atoms:
        raise refusal(f"{term.part!r}, which has a constant")
    for name, terms in (scale * score).factors.items():
        word = _linear_word(name, terms, problem.instance)
        if word is None or word.weight <= 0:
            raise refusal(repr(term.part))
        yield word
    for atom in score.atoms:
        if not (isinstance(atom, Curves) and atom.function.name is not None and _is_ours(term.part)):
            raise refusal(repr(term.part))
        yield _Word(dict(atom.function.name), abs(term.weight), atom.argument)


def _linear_word(name: str, terms: Terms, net: Instance) -> _Word | None:
    """From the terms of a cost."""
    factor = float(terms.factor[0])
    if name == "total_gain":
        return _Word({"part": "Gain"}, -factor)
    if name == "total_hits":
        return _Word({"part": "Hits"}, -factor)
    if name == "total_cost":
        return _Word({"part": "Congestion", "cost": "linear"}, factor)
    if name == "stored" and net.cache_price is not None and (multiple := multiple_of(terms, net.cache_price)):
        return _Word({"part": "Rent", "function": "linear"}, multiple)
    if name == "rate" and (multiple := multiple_of(terms, np.ones(len(net.request_rate)))):
        return _Word({"part": "RateUtility", "alpha": 0.0, "epsilon": 0.0}, -multiple)
    return None


def _is_ours(part: Part) -> bool:
    """A curve's word also says of what it is taken, and a user's subclass may have changed that."""
    return type(part).__module__.startswith("cacheopt.")


def _candidates(net: Instance, most: int) -> dict[str, list[list[str]]]:
    group, paths = cheapest_candidates(net, most)
    found = {}
    for request in np.unique(group, return_index=True)[1].tolist():
        servers = sorted(net.node_names(net.server_node[net.server_item == net.request_item[request]]))
        key = ">".join([net.nodes[net.request_node[request]], *servers])
        found[key] = [[net.nodes[node] for node in way] for way in paths[group[request]]]
    return found
