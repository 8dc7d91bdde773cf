"""A problem's own rules and objectives as plain constraints and expressions on the documented names."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from cacheopt.backends.linearisation.compile import summands
from cacheopt.errors import InputError, UnsupportedError
from cacheopt.evaluation import Kind, Limit, SolutionSpace
from cacheopt.instance.table import as_name
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.functions import CustomObjective, Rule, UserFunction
from cacheopt.models.parts.own import reformulation
from cacheopt.models.parts.own.calling import MissingName, call
from cacheopt.models.parts.own.components import require_range, require_understood, variables_in, within
from cacheopt.models.parts.own.names import OF_COPIES, ON_DEMAND, Names, Quantity, Shadowed

Form = tuple[list[tuple[Quantity, float]], float] | None  # (terms, constant) if linear in the quantities alone
Key = tuple[str, str]  # a variable's name and its index


@dataclass(frozen=True)
class Row:
    text: str
    kind: Kind
    constraint: Any
    variables: list[Any]  # the user's own
    quantities: set[str]  # the documented names that it reads
    linear: bool
    part: str
    form: Form


@dataclass(frozen=True)
class Term:
    """An objective of the user's: one expression, or one for each scenario or period."""

    expressions: list[Any]  # without the constant
    constant: float
    per_case: bool
    scored: list[Any]  # the user's variables in it
    forms: list[Form]


def state(
    space: SolutionSpace,
    word: str,
    cases: Sequence[tuple[str, SolutionSpace]],
    rules: list[Rule],
    terms: list[CustomObjective],
) -> "Statement":
    hidden: frozenset[str] = frozenset()
    while True:
        try:
            return Statement(Names(space, word, cases, hidden), rules, terms)
        except Shadowed as taken:
            hidden |= {str(taken)}


class Statement:
    """What a function has made is kept, so that the model and the check of a solution cannot differ."""

    def __init__(self, names: Names, rules: list[Rule], terms: list[CustomObjective]) -> None:
        self.names, self.m = names, names.m
        self._added: list[tuple[UserFunction, list[Any]]] = []
        self._texts: dict[int, str] = {}
        self._idle: list[UserFunction] = []
        made = self._call([*rules, *terms])
        for scope in names.scopes:
            scope.close()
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
        self.quantity = {id(var): quantity for quantity, var in (names.decisions() | names.stand_ins).items()}
        # The quantities that some row or term would rather have higher, and lower.
        self.raised: set[Quantity] = set()
        self.lowered: set[Quantity] = set()
        self.rows = list(self._rows())
        self.terms = [self._term(term, *results) for term, results in zip(terms, made[len(rules) :], strict=True)]
        self.scored = [variable for term in self.terms for variable in term.scored]

    def _term(self, term: CustomObjective, expressions: list[Any], per_case: bool) -> Term:
        read = [self._read(one, repr(term), term.maximize, not term.maximize) for one in expressions]
        scored, forms = [variable for own, *_ in read for variable in own], [form for *_, form in read]
        if per_case:
            return Term(expressions, 0.0, True, scored, forms)
        constant, rest = _without_constant(expressions[0])
        return Term([rest], constant, False, scored, [forms[0] and (forms[0][0], forms[0][1] - constant)])

    def _call(self, parts: list[UserFunction]) -> list[tuple[list[Any], bool]]:
        """In their order, except that a part waits for a name that a later one adds."""
        names, made, waiting = self.names, {}, list(range(len(parts)))
        while waiting:
            errors: dict[int, Exception] = {}
            for number in waiting:
                part, state = parts[number], self._state()
                names.earlier = frozenset(id(top) for _, top in names.added())
                try:
                    made[number] = results, _ = self._call_in_scopes(part)
                except Exception as error:
                    # A name that was taken for ours may be one that a later part adds.
                    if isinstance(error, Shadowed) or not (isinstance(error, MissingName) or names.lent):
                        raise
                    errors[number] = error
                    self._take_back()
                    continue
                self._added.append((part, added := [top for _, top in names.added() if id(top) not in names.earlier]))
                if isinstance(part, Rule):
                    self._texts |= {row: text for texts in results for row, text in (texts or {}).items()}
                    self._idle += [part] if results[0] is None and not added and state == self._state() else []
            if len(errors) == len(waiting):
                first = errors[waiting[0]]
                raise InputError(first.faults) if isinstance(first, MissingName) else first from first.__cause__
            waiting = list(errors)
        return [made[number] for number in range(len(parts))]

    def _call_in_scopes(self, part: UserFunction) -> tuple[list[Any], bool]:
        """A function that reads what differs from case to case, without saying of which, is called for each."""
        names = self.names
        names.across, names.in_a_case = False, ""
        try:
            made = call(part, names.root)
        except Exception as error:
            if isinstance(error, Shadowed) or not names.in_a_case:
                raise
        if not names.in_a_case:
            return [made], False
        if names.across:
            name, word = names.in_a_case, names.word
            raise InputError(f"{part!r} names m.{word}s or m.{word}, so m.{name} must be m.{word}[label].{name}")
        self._take_back()
        return [call(part, scope) for scope in names.cases], True

    def _take_back(self) -> None:
        for scope, top in self.names.added():
            if id(top) not in self.names.earlier:
                scope.m.del_component(top)

    def _state(self) -> list[Any]:
        """Enough of the earlier parts' components to tell whether a rule has done anything to them."""
        held = [inner for _, components in self._added for top in components for inner in within(top)]
        variables = [member for inner in held if inner.ctype in (pyo.Var, pyo.BooleanVar) for member in inner.values()]
        sizes = [len(inner) for inner in held if inner.is_indexed()]
        return [len(held), sizes, [(member.fixed, getattr(member, "bounds", None)) for member in variables]]

    def _everything(self) -> Iterator[Any]:
        return (held for _, top in list(self.names.added()) for held in within(top, active=False))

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
                before = {id(top) for _, top in self.names.added()}
                plain = {id(row) for row in _active_rows(components)}
                reformulation.reformulate(m, components, repr(part))
                components += [top for _, top in self.names.added() if id(top) not in before]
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
                variables, quantities, linear, form = self._read(body, text, low is not None, high is not None)
                # Only an inequality that the user wrote can be said to give.
                gives = not (piecewise or row.equality or any(word[0] == "_" for word in row.name.split(".") if word))
                kind = plain if gives and (variables or quantities) else fixed
                yield Row(text, kind, row, variables, quantities, linear, repr(part), form)

    def _read(self, expression: Any, where: str, high: bool, low: bool) -> tuple[list[Any], set[str], bool, Form]:
        """(the user's variables, the documented names, whether it is linear, its form). `high` if higher can help."""
        variables = variables_in(expression, where)
        for variable in variables:
            if id(variable) not in self._own and id(variable) not in self.quantity:
                raise UnsupportedError(f"{where} uses the variable {variable.name}, which is not on m; add it there")
        try:
            repn = generate_standard_repn(expression, quadratic=False)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{where} has a part that cannot be evaluated: {error}") from error
        slopes = [*zip(repn.linear_vars, repn.linear_coefs, strict=True)]
        for variable, slope in slopes + [(var, slope) for var in repn.nonlinear_vars for slope in (1, -1)]:
            if (quantity := self.quantity.get(id(variable))) is not None:
                if high if slope > 0 else low:
                    self.raised.add(quantity)
                if low if slope > 0 else high:
                    self.lowered.add(quantity)
        names = {self.quantity[id(variable)][0] for variable in variables if id(variable) in self.quantity}
        own, linear = [variable for variable in variables if id(variable) in self._own], repn.nonlinear_expr is None
        if own or not linear:
            return own, names, linear, None
        return (
            own,
            names,
            True,
            ([(self.quantity[id(var)], float(slope)) for var, slope in slopes], float(repn.constant)),
        )

    @property
    def wants_misses(self) -> bool:
        """A miss that does not happen could help a row or a term."""
        raised, lowered = ({quantity.name for quantity in side} for side in (self.raised, self.lowered))
        return bool(raised & {"link_load", "cost", "served"} or lowered & {"gain", "hit", "total_hits", "served"})

    @property
    def prefers_cheapest(self) -> bool:
        """No row and no term is better off if a request takes a dearer option."""
        raised, lowered = ({quantity.name for quantity in side} for side in (self.raised, self.lowered))
        return raised.issubset((*OF_COPIES, "gain")) and lowered.issubset((*OF_COPIES, "cost"))

    def rough(self, whole: bool, discrete: bool) -> set[int]:
        """The ids of the scored variables that only a solver's precision settles."""
        exact = {quantity.name for quantity in self.quantity.values()} if discrete else OF_COPIES if whole else ()
        quantities = {number for number, quantity in self.quantity.items() if quantity.name not in exact}
        return quantities | {id(variable) for variable in self.scored if variable.is_continuous()}

    def add_to(self, core: Core, centred: bool) -> list[list[Any]]:
        """Put copies of the user's components on a core, in terms of its own names. Returns the terms' expressions."""
        names, cores = (
            self.names,
            {scope.case: inner for scope, inner in zip(self.names.scopes, (core, *core.cases), strict=True)},
        )
        memo: dict[Any, Any] = {id(names.pool): names.pool}
        for scope in names.scopes:
            inner = cores[scope.case]
            for name, component in scope.components.items():
                theirs = memo[id(component)] = inner.provide(name) if name in ON_DEMAND else inner.m.component(name)
                if component.ctype in (pyo.Var, pyo.Expression) and component.is_indexed():
                    for key, member in component.items():
                        failed = name == "link_load" and key not in inner.m.links
                        memo[id(member)] = inner.add("no_load", pyo.Expression(expr=0)) if failed else theirs[key]
        self.m._cargo = self.variables, [row.constraint for row in self.rows], [term.expressions for term in self.terms]
        twin = self.m.clone(memo)
        for quantity, stand_in in names.stand_ins.items():
            if id(stand_in) in memo:
                raise UnsupportedError(
                    f"a part of yours reaches inside m.{quantity.name}; use it as it is, without `.expr`"
                )
        for scope, top in names.added():
            memo[id(scope.m)].del_component(memo[id(top)])
            core.users[cores[scope.case].add(top.local_name, memo[id(top)]).name] = top.name
        core.own, rows, expressions = twin._cargo
        core.limits += [(Limit(row.kind, row.text, own.body), own) for row, own in zip(self.rows, rows, strict=True)]
        # Where a fuller cache or another copy could help, the copies off every path must exist too.
        for name, key, case in sorted(self.raised, key=repr):
            m = cores[case].m
            [m.x[key, i] for i in (m.catalog if name in ("stored", "open") else ())]
            [m.x[v, key] for v in (m.nodes if name == "copies" else ())]
        constants = [0.0 if centred else term.constant for term in self.terms]
        return [[one + constant for one in some] for some, constant in zip(expressions, constants, strict=True)]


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
        if not variables_in(term, "the objective"):
            constant += factor * pyo.value(term)
        else:
            rest.append(factor * term)
    return (constant, pyo.quicksum(rest)) if constant else (0.0, expression)
