"""A problem's own rules and objectives as plain constraints and expressions on the documented names."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from cacheopt.backends.linearisation.compile import summands
from cacheopt.errors import InputError, UnsupportedError
from cacheopt.evaluation import Kind, Limit
from cacheopt.instance.table import as_name
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.functions import CustomObjective, Rule, UserFunction
from cacheopt.models.parts.own import reformulation
from cacheopt.models.parts.own.calling import MissingName, call
from cacheopt.models.parts.own.components import require_range, require_understood, variables_in, within
from cacheopt.models.parts.own.names import OF_COPIES, Names, Quantity

Key = tuple[str, str]  # a variable's name and its index


@dataclass(frozen=True)
class Row:
    text: str
    kind: Kind
    constraint: Any
    variables: list[Any]  # the user's own
    quantities: set[str]  # the documented names that it reads
    linear: bool


class Statement:
    """Each function is called once, so that the model and the check of a solution cannot differ."""

    def __init__(self, names: Names, rules: list[Rule], terms: list[tuple[float, CustomObjective]]) -> None:
        self.names, self.m = names, names.m
        self._added: list[tuple[UserFunction, list[Any]]] = []
        self._texts: dict[int, str] = {}
        self._idle: list[UserFunction] = []
        made = self._call([*rules, *(term for _, term in terms)])
        names.close()
        for part, components in self._added:
            for component in (held for top in components for held in within(top)):
                require_understood(component, repr(part))
        reformulation.mend_piecewise([held for _, tops in self._added for top in tops for held in within(top)])
        self.shown = self._variables(shown=True)  # those that the result lists
        self._reformulate()
        self._bounds_as_rows()
        self.variables = self._variables(shown=False)
        for variable in self.variables.values():
            require_range(variable)
            variable.set_value(variable.value or 0, skip_validation=True)  # Pyomo logs an error for one without

        self._own = {id(variable) for variable in self.variables.values()}
        self._quantity = {id(var): quantity for quantity, var in (names.decisions() | names.stand_ins).items()}
        # The quantities that some row or term would rather have higher, and lower.
        self.raised: set[Quantity] = set()
        self.lowered: set[Quantity] = set()
        self.rows = list(self._rows())
        self.expressions: list[Any] = []  # of the terms, without their constants
        self.constants: list[float] = []
        self.scored: list[Any] = []  # the user's variables in them
        for (_, term), expression in zip(terms, made[len(rules) :], strict=True):
            self.scored += self._read(expression, repr(term), term.maximize, not term.maximize)[0]
            constant, rest = _without_constant(expression)
            self.expressions.append(rest)
            self.constants.append(constant)

    def _call(self, parts: list[UserFunction]) -> list[Any]:
        """In their order, except that a part waits for a name that a later one adds."""
        m, made, waiting = self.m, {}, list(range(len(parts)))
        while waiting:
            missing = {}
            for number in waiting:
                part, m.earlier = parts[number], frozenset(map(id, m.component_map().values()))
                state = self._state()
                try:
                    made[number] = call(part, self.names)
                except MissingName as error:
                    missing[number] = error
                added = [component for component in m.component_map().values() if id(component) not in m.earlier]
                if number in missing:
                    for component in added:
                        m.del_component(component)
                    continue
                self._added.append((part, added))
                if isinstance(part, Rule):
                    self._texts |= made[number] or {}
                    self._idle += [part] if made[number] is None and not added and state == self._state() else []
            if len(missing) == len(waiting):
                raise InputError(missing[waiting[0]].faults) from missing[waiting[0]].__cause__
            waiting = list(missing)
        return [made[number] for number in range(len(parts))]

    def _state(self) -> list[Any]:
        """Enough of the earlier parts' components to tell whether a rule has done anything to them."""
        held = [inner for _, components in self._added for top in components for inner in within(top)]
        variables = [member for inner in held if inner.ctype in (pyo.Var, pyo.BooleanVar) for member in inner.values()]
        sizes = [len(inner) for inner in held if inner.is_indexed()]
        return [len(held), sizes, [(member.fixed, getattr(member, "bounds", None)) for member in variables]]

    def _everything(self) -> Iterator[Any]:
        tops = (top for name, top in self.m.component_map().items() if name not in self.names.components)
        return (held for top in list(tops) for held in within(top, active=False))

    def _variables(self, shown: bool) -> dict[Key, Any]:
        """With `shown`, the variables as the user knows them: a Boolean's binary goes by the Boolean's name."""
        components = [held for held in self._everything() if not held.is_reference()]
        if shown:
            reformulation.link_booleans(self.m, components)
        found = {} if shown else dict(self.shown)
        known = {id(variable) for variable in (*found.values(), *self.names.decisions().values())}
        for kind in (pyo.BooleanVar, pyo.Var) if shown else (pyo.Var,):
            for component in (held for held in components if held.ctype is kind):
                for key, member in _keyed(component):
                    variable = member if kind is pyo.Var else member.get_associated_binary()
                    if id(variable) not in known:
                        known.add(id(variable))
                        found[key] = variable
        return found

    def _reformulate(self) -> None:
        m, bounded = self.m, False
        for part, components in self._added:
            inner = [held for top in components for held in within(top)]
            if logic := [held.name for held in inner if reformulation.needs_reformulation(held)]:
                if not bounded:
                    reformulation.bound_variables(m)
                    bounded = True
                before = set(map(id, m.component_map().values()))
                plain = {id(row) for row in _active_rows(components)}
                reformulation.reformulate(m, components, repr(part))
                components += [top for top in m.component_map().values() if id(top) not in before]
                text = f"{part!r} ({', '.join(name for name in logic[:3] if '_disjuncts' not in name)})"
                self._texts |= {id(row): text for row in _active_rows(components) if id(row) not in plain}
        for part, components in self._added:
            for held in (held for top in components for held in within(top)):
                if reformulation.needs_reformulation(held) and any(member.active for member in held.values()):
                    raise UnsupportedError(
                        f"{part!r} adds the {held.ctype.__name__} {held.name!r}, which is in no active Disjunction"
                    )

    def _bounds_as_rows(self) -> None:
        bounds = list(self.names.take_back_bounds())
        if self._idle and not bounds:
            raise InputError(f"{self._idle[0]!r} neither returns a relation nor adds anything to the model")
        if bounds:
            self.m._bounds = rows = pyo.ConstraintList()
            self._texts |= {id(rows.add(relation)): text for text, relation in bounds}
            self._added.append(((self._idle or [self._added[0][0]])[0], [rows]))

    def _rows(self) -> Iterator[Row]:
        for part, components in self._added:
            plain = Kind(f"{{}} constraints of {part!r} bind", f"{part!r} would have to give by at least {{}}")
            fixed = Kind(f"{{}} constraints of {part!r} bind")
            for row in _active_rows(components):
                block = row.parent_block()
                piecewise = isinstance(block.parent_component(), pyo.Piecewise)
                text = self._texts.get(id(row)) or f"{part!r} ({(block if piecewise else row).name})"
                try:
                    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
                except ValueError as error:
                    raise InputError(f"{text}: {error}") from error
                variables, quantities, linear = self._read(body, text, low is not None, high is not None)
                # Only an inequality that the user wrote can be said to give.
                gives = not (piecewise or row.equality or any(word[0] == "_" for word in row.name.split(".") if word))
                yield Row(
                    text, plain if gives and (variables or quantities) else fixed, row, variables, quantities, linear
                )

    def _read(self, expression: Any, where: str, high: bool, low: bool) -> tuple[list[Any], set[str], bool]:
        """(the user's variables, the documented names, whether it is linear). `high` if a higher value can help."""
        variables = variables_in(expression, where)
        for variable in variables:
            if id(variable) not in self._own and id(variable) not in self._quantity:
                raise UnsupportedError(f"{where} uses the variable {variable.name}, which is not on m; add it there")
        try:
            repn = generate_standard_repn(expression, quadratic=False)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{where} has a part that cannot be evaluated: {error}") from error
        slopes = [*zip(repn.linear_vars, repn.linear_coefs, strict=True)]
        for variable, slope in slopes + [(var, slope) for var in repn.nonlinear_vars for slope in (1, -1)]:
            if (quantity := self._quantity.get(id(variable))) is not None:
                if high if slope > 0 else low:
                    self.raised.add(quantity)
                if low if slope > 0 else high:
                    self.lowered.add(quantity)
        names = {self._quantity[id(variable)][0] for variable in variables if id(variable) in self._quantity}
        return [variable for variable in variables if id(variable) in self._own], names, repn.nonlinear_expr is None

    @property
    def wants_misses(self) -> bool:
        """A miss that does not happen could help a row or a term."""
        raised, lowered = ({name for name, _ in side} for side in (self.raised, self.lowered))
        return bool(raised & {"link_load", "cost"} or lowered & {"gain", "hit", "total_hits"})

    def rough(self, whole: bool, discrete: bool) -> set[int]:
        """The ids of the scored variables that only a solver's precision settles."""
        exact = {name for name, _ in self._quantity.values()} if discrete else OF_COPIES if whole else ()
        quantities = {number for number, (name, _) in self._quantity.items() if name not in exact}
        return quantities | {id(variable) for variable in self.scored if variable.is_continuous()}

    def add_to(self, core: Core, centred: bool) -> list[Any]:
        """Put copies of the user's components on a core, in terms of its own names. Returns the terms' expressions."""
        m = core.m
        memo: dict[Any, Any] = {id(self.m._stand_ins): self.m._stand_ins}
        for name, component in self.names.components.items():
            if (theirs := m.component(name)) is not None:
                memo[id(component)] = theirs
                if component.ctype in (pyo.Var, pyo.Expression) and component.is_indexed():
                    memo |= {id(member): theirs[key] for key, member in component.items()}
        self.m._cargo = self.variables, [row.constraint for row in self.rows], self.expressions
        twin = self.m.clone(memo)
        for (name, _), stand_in in self.names.stand_ins.items():
            if id(stand_in) in memo:
                raise UnsupportedError(f"a part of yours reaches inside m.{name}; use it as it is, without `.expr`")
        for name, top in self.m.component_map().items():
            if name not in self.names.components:
                twin.del_component(memo[id(top)])
                core.add(name, memo[id(top)])
        core.own, rows, expressions = twin._cargo
        core.limits += [(Limit(row.kind, row.text, own.body), own) for row, own in zip(self.rows, rows, strict=True)]
        # Where a fuller cache or another copy could help, the copies off every path must exist too.
        [m.x[v, i] for v in m.nodes if ("stored", v) in self.raised for i in m.catalog]
        [m.x[v, i] for i in m.catalog if ("copies", i) in self.raised for v in m.nodes]
        return [term + (0.0 if centred else part) for term, part in zip(expressions, self.constants, strict=True)]


def _active_rows(components: list[Any]) -> Iterator[Any]:
    for held in (held for top in components for held in within(top)):
        if held.ctype is pyo.Constraint and not held.is_reference():
            yield from (row for row in held.values() if row.active)


def _keyed(component: Any) -> Iterator[tuple[Key, Any]]:
    """Indices are spelt plainly, as `a,i`, unless two would then look alike."""
    plain = {
        index: "" if index is None else as_name(",".join(map(str, index if isinstance(index, tuple) else [index])))
        for index in component
    }
    uses, name = Counter(plain.values()), component.name
    for index, text in plain.items():
        yield (name, text if uses[text] == 1 else ascii(index)), component[index]


def _without_constant(expression: Any) -> tuple[float, Any]:
    """A large constant would swallow the digits that tell solutions apart."""
    constant, rest = 0.0, []
    for factor, term in summands(expression, 1.0, split_linear=True):
        if pyo.is_fixed(term):
            constant += factor * pyo.value(term)
        else:
            rest.append(factor * term)
    return (constant, pyo.quicksum(rest)) if constant else (0.0, expression)
