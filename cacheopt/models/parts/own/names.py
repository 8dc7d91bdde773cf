"""The model that a user's functions are called on: the documented names, and nothing behind them."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.component import Component
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.base.var import IndexedVar

from cacheopt.backends.blocks import add_component
from cacheopt.errors import InputError, UnsupportedError, suggestion
from cacheopt.evaluation import Quantities, uncached_cost, uncached_load
from cacheopt.instance import Instance

OF_COPIES = ("x", "stored", "copies")
OF_REQUESTS = ("cost", "gain", "hit")
Quantity = tuple[str, Any]  # a documented name and its index, such as ("stored", "a")


class _EveryIndex:
    """While a user's function runs, the component has every index of its set. Members are made when reached."""

    whole = True
    _data: dict[Any, Any]
    index_set: Callable[[], Any]

    def __len__(self) -> int:
        return len(self.index_set() if self.whole else self._data)

    def __contains__(self, index: Any) -> bool:
        return index in (self.index_set() if self.whole else self._data)

    def values(self, *args: Any, **kwargs: Any) -> Iterator[Any]:
        return (member for _, member in self.items(*args, **kwargs))

    def items(self, *args: Any, **kwargs: Any) -> Iterator[tuple[Any, Any]]:
        component: Any = self
        return ((index, component[index]) for index in component.keys(*args, **kwargs))


class _Copies(_EveryIndex, IndexedVar):
    pass


class _Quantities(_EveryIndex, IndexedExpression):
    def __init__(self, index: Any, make: Callable[[Any], Any]) -> None:
        super().__init__(index)
        self.make = make

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _getitem_when_not_present(self, index: Any) -> Any:
        return self._setitem_when_not_present(index, self.make(index))


class _Model(pyo.ConcreteModel):
    """Pyomo lets a component replace another of its name. Here that would drop another part's rule."""

    documented: frozenset[str] = frozenset()
    earlier: frozenset[int] = frozenset()  # ids of the components that other parts have added
    asked_for_items = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.documented:
            raise InputError(f"m.{name} is one of the model's own names; call yours something else")
        if isinstance(value, Component) and id(old := self.__dict__.get(name)) in self.earlier and old is not value:
            self.del_component(old)
            add_component(self, f"{name}_earlier", old)
        super().__setattr__(name, value)

    @property
    def items(self) -> Any:
        self.asked_for_items = True
        return super().items


class Names:
    """Each quantity, such as m.stored[v], is a named expression of one bounded stand-in variable."""

    def __init__(self, net: Instance, integer: bool, fixed_routing: bool, admits: bool) -> None:
        self.net, self.fixed_routing = net, fixed_routing
        self.domain = pyo.Binary if integer else pyo.UnitInterval
        self.servers = set(zip(net.node_names(net.server_node), net.item_names(net.server_item), strict=True))
        self.stand_ins: dict[Quantity, Any] = {}
        self.m = m = _Model()
        m.nodes = pyo.Set(initialize=net.nodes)
        m.catalog = pyo.Set(initialize=net.items)
        m.links = pyo.Set(initialize=net.links, dimen=2)
        m.requests = pyo.RangeSet(len(net.request_rate))
        m._stand_ins = pyo.VarList()
        m.x = _Copies(m.nodes, m.catalog, dense=False, domain=self.domain, bounds=lambda _, *p: self._span(("x", p)))
        if admits:
            m.rate = pyo.Var(m.requests, bounds=lambda _, r: self._span(("rate", r)))
        else:
            m.rate = pyo.Param(m.requests, default=lambda _, r: float(net.request_rate[r - 1]), within=pyo.Reals)
        indices = {"stored": m.nodes, "copies": m.catalog, "link_load": m.links}
        for name, index in (indices | dict.fromkeys(OF_REQUESTS if fixed_routing else (), m.requests)).items():
            m.add_component(name, _Quantities(index, partial(self._stand_in, name)))
        total = self._stand_in("total_rate") if admits else float(net.request_rate.sum())
        m.total_rate = pyo.Expression(expr=total)
        m.total_hits = pyo.Expression(expr=self._stand_in("total_hits"))
        self.components = dict(m.component_map().items())
        self._shape = self._fingerprint()
        m.documented = frozenset(self.components)

    def _stand_in(self, name: str, key: Any = None) -> Any:
        variable = self.stand_ins[name, key] = self.m._stand_ins.add()
        variable.bounds = self._span((name, key))
        return variable

    def _span(self, quantity: Quantity) -> tuple[float, float]:
        """Bounds that every solution keeps, whatever the problem's limits."""
        net, (name, key) = self.net, quantity
        match name:
            case "x":
                return 0, 0 if key in self.servers else 1
            case "hit":
                return 0, 1
            case "copies":
                return 0, len(net.nodes)
            case "stored":
                return 0, float(net.item_size.sum())
            case "link_load":
                return 0, self._most_load[key]
            case "rate":
                return 0, float(net.request_rate[key - 1])
            case "cost" | "gain":
                return 0, float(self._most_cost[key - 1])
        return 0, float(net.request_rate.sum())

    @cached_property
    def _most_load(self) -> dict[tuple[str, str], float]:
        net = self.net
        if self.fixed_routing:
            return dict(zip(net.links, uncached_load(net).tolist(), strict=True))
        return dict.fromkeys(net.links, float(net.request_traffic.sum()))

    @cached_property
    def _most_cost(self) -> Any:
        return uncached_cost(self.net)

    def _fingerprint(self) -> tuple[Any, ...]:
        m = self.m
        sizes = [len(m.component(name)) for name in ("nodes", "catalog", "links", "requests")]
        return sizes, str(m.total_rate.expr), str(m.total_hits.expr)

    def close(self) -> None:
        """The user's functions have run. From here on a component has only the members that they reached."""
        for name, component in self.components.items():
            if self.m.component(name) is not component:
                raise UnsupportedError(f"m.{name} was removed; a part may add to the model, but not change it")
            if isinstance(component, _EveryIndex):
                component.whole = False
            if isinstance(component, _Quantities):
                for key, member in component.items():
                    if member.expr is not self.stand_ins.get((name, key)):
                        raise UnsupportedError(f"{member.name} was redefined; to set its value, add a constraint")
        if self._fingerprint() != self._shape or not self.m.active:
            raise UnsupportedError("the model's sets or totals were changed; a part may add to it, but not change it")

    def decisions(self) -> dict[Quantity, Any]:
        """The documented variables that have been reached."""
        variables = [self.m.x, *([self.m.rate] if self.m.rate.ctype is pyo.Var else [])]
        return {(var.local_name, key): member for var in variables for key, member in var.items()}

    def take_back_bounds(self) -> Iterator[tuple[str, Any]]:
        """(text, relation) for each decision that a user has fixed or bounded. The variable is left as it was."""
        for quantity, variable in self.decisions().items():
            if variable.domain is not (self.domain if quantity[0] == "x" else pyo.Reals):
                raise UnsupportedError(f"the domain of {variable.name} was changed; choose the problem's `placement`")
            (low, high), (least, most) = variable.bounds, self._span(quantity)
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed without a value")
            if low is None or high is None or low < least or high > most:
                raise UnsupportedError(f"the bounds of {variable.name} were widened beyond {least:g} to {most:g}")
            level = variable.value if variable.fixed else None
            if level is None and (low, high) == (least, most):
                continue
            variable.unfix()
            variable.bounds = least, most
            if level is not None:
                yield f"{variable.name} is fixed at {level:g}", variable == level
            if low > least:
                yield f"{variable.name} is at least {low:g}", variable >= low
            if high < most:
                yield f"{variable.name} is at most {high:g}", variable <= high

    def read(self, quantities: Quantities) -> None:
        """Fix every quantity that has been reached at its value in a solution."""
        for (name, key), variable in (self.decisions() | self.stand_ins).items():
            reading = getattr(quantities, name)
            variable.fix(reading if key is None else reading[key], skip_validation=True)

    def missing_name(self, name: str) -> str:
        if name in OF_REQUESTS:
            return f"m.{name} needs fixed routing: with free routing, requests share their ways"
        known = [other for other in self.m.component_map() if not other.startswith("_")]
        return f"the model has no m.{name}{suggestion(name, known)}; it has {', '.join(known)}"
