"""A problem's own rules and objectives as plain constraints and expressions on the documented names."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from cacheopt.arrays import Ints
from cacheopt.backends.blocks import collector_paused
from cacheopt.backends.linearisation.compile import summands
from cacheopt.clock import OutOfTime, watched
from cacheopt.errors import InputError, UnsupportedError
from cacheopt.evaluation import Kind, Limit, SolutionSpace
from cacheopt.evaluation.quantities import OF_COPIES
from cacheopt.instance import Instance
from cacheopt.instance.table import as_name
from cacheopt.models.core.copies import Core
from cacheopt.models.parts.functions import CustomObjective, Rule, UserFunction
from cacheopt.models.parts.own import reformulation
from cacheopt.models.parts.own.calling import MissingName, call
from cacheopt.models.parts.own.components import require_range, require_understood, variables_in, within
from cacheopt.models.parts.own.linear_parts import VARIABLES, as_score, linear_form, plain_sum
from cacheopt.models.parts.own.names import ON_DEMAND, Names, Shadowed
from cacheopt.models.statement.forms import Entry, Form, Forms, Quantity, Relation
from cacheopt.models.statement.limits import Limits
from cacheopt.models.statement.score import Pull, Reading, Score
from cacheopt.models.statement.symbols import ANSWER_KEYS, entry_number

Key = tuple[str, str]  # a variable's name and its index


class Row(NamedTuple):
    text: str
    kind: Kind
    constraint: Any
    variables: list[Any]  # the user's own
    quantities: set[str]  # the documented names that it reads
    part: str
    form: Form | None  # of the body, if that is linear
    lower: float
    upper: float

    @property
    def linear(self) -> bool:
        return self.form is not None


class _Read(NamedTuple):
    variables: list[Any]  # the user's own
    quantities: set[str]  # the documented names
    form: Form | None
    terms: Any  # as Pyomo's standard representation has them


@dataclass(frozen=True)
class Term:
    """An objective of the user's: one expression, or one for each scenario or period."""

    expressions: list[Any]  # without the constant
    constant: float
    per_case: bool
    scored: list[Any]  # the user's variables in it
    scores: list[Score | None]  # the expressions, where they can be stated as shipped parts are


def state(
    space: SolutionSpace,
    word: str,
    cases: Sequence[tuple[str, SolutionSpace]],
    rules: list[Rule],
    terms: list[CustomObjective],
) -> "OwnPyomo":
    hidden: frozenset[str] = frozenset()
    while True:
        try:
            with collector_paused():
                return OwnPyomo(Names(space, word, cases, hidden), rules, terms)
        except Shadowed as taken:
            hidden |= {str(taken)}


class OwnPyomo:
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
        self.quantity = {id(var): quantity for quantity, var in (names.decisions | names.stand_ins).items()}
        self._entries = {id(variable): entry for variable, entry in watched(names.entries())}
        self._entries |= {id(variable): Entry(VARIABLES, n) for n, variable in enumerate(self.variables.values())}
        # The entries that some row or term would rather have higher (True), or lower.
        self._pulled: dict[tuple[Quantity, bool], list[int]] = defaultdict(list)
        self.rows = list(self._rows())
        self.terms = [self._term(term, *results) for term, results in zip(terms, made[len(rules) :], strict=True)]
        self.scored = [variable for term in self.terms for variable in term.scored]
        self.pulls = [Pull(quantity, np.array(numbers), up) for (quantity, up), numbers in self._pulled.items()]
        of_rows = (pull for limits in self.linear_limits.values() for pull in limits.pulls())
        self.pulls += [pull for pull in of_rows if pull.quantity != VARIABLES]

    def _term(self, term: CustomObjective, expressions: list[Any], per_case: bool) -> Term:
        read = [self._read(one, repr(term)) for one in expressions]
        for one in read:
            self._note_pulls(one.terms, term.maximize, not term.maximize)
        scored = [variable for one in read for variable in one.variables]
        constant = 0.0
        if not per_case:
            constant, rest = _without_constant(expressions[0])
            expressions = [rest]
        return Term(expressions, constant, per_case, scored, [as_score(one, self._entries) for one in expressions])

    @cached_property
    def linear_limits(self) -> dict[str, Limits]:
        """The linear rows of each rule, as a shipped part would state them."""
        by_part: dict[str, list[Row]] = defaultdict(list)
        for row in self.rows:
            if row.linear:
                by_part[row.part].append(row)
        with collector_paused():
            return {part: _as_limits(rows) for part, rows in by_part.items()}

    def rows_in_doubt(self, reading: Reading) -> list[Row]:
        """All rows but those that arrays show to hold. Pyomo takes far longer to evaluate one."""
        plain, limits = self._plain_rows
        level = limits.body.value(reading.values)
        holding = plain[(limits.lower <= level) & (level <= limits.upper)]
        return [self.rows[number] for number in np.setdiff1d(np.arange(len(self.rows)), holding).tolist()]

    @cached_property
    def _plain_rows(self) -> tuple[Ints, Limits]:
        """The rows that are linear in the documented names alone: (their places, they as arrays)."""
        places = [number for number, row in enumerate(self.rows) if row.linear and not row.variables]
        if len(self.linear_limits) == 1 and len(only := next(iter(self.linear_limits.values()))) == len(places):
            return np.array(places, dtype=np.int64), only
        return np.array(places, dtype=np.int64), _as_limits([self.rows[number] for number in places])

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
                    if isinstance(error, Shadowed | OutOfTime) or not (isinstance(error, MissingName) or names.lent):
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
            if isinstance(error, Shadowed | OutOfTime) or not names.in_a_case:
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
        if not any(held.ctype in (pyo.BooleanVar, pyo.Var) for held in components):
            return found
        known = {id(variable) for variable in (*found.values(), *self.names.decisions.values())}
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
            is_generated = cache(lambda rows: any(word.startswith("_") for word in rows.name.split(".")))
            name = repr(part)
            for row in watched(_active_rows(components)):
                block = row.parent_block()
                piecewise = isinstance(block.parent_component(), pyo.Piecewise)
                text = self._texts.get(id(row)) or f"{name} ({(block if piecewise else row).name})"
                try:
                    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
                except ValueError as error:
                    raise InputError(f"{text}: {error}") from error
                variables, quantities, form, terms = self._read(body, text)
                if form is None:  # the pulls of linear rows are found on their arrays
                    self._note_pulls(terms, low is not None, high is not None)
                # Only an inequality that the user wrote can be said to give.
                is_equality = low is not None and high is not None and row.equality
                gives = not (piecewise or is_equality or is_generated(row.parent_component()))
                kind = plain if gives and (variables or quantities) else fixed
                sides = -np.inf if low is None else low, np.inf if high is None else high
                yield Row(text, kind, row, variables, quantities, name, form, *sides)

    def _read(self, expression: Any, where: str) -> _Read:
        repn = plain_sum(expression)
        own, names = [], set()
        for variable in variables_in(expression, where) if repn is None else repn.linear_vars:
            if (member := self.quantity.get(id(variable))) is not None:
                names.add(member.name)
            elif id(variable) in self._own:
                own.append(variable)
            else:
                raise UnsupportedError(f"{where} uses the variable {variable.name}, which is not on m; add it there")
        try:
            repn = repn or generate_standard_repn(expression, quadratic=False)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{where} has a part that cannot be evaluated: {error}") from error
        if repn.nonlinear_expr is not None:
            return _Read(own, names, None, repn)
        return _Read(own, names, linear_form(repn.linear_vars, repn.linear_coefs, repn.constant, self._entries), repn)

    def _note_pulls(self, repn: Any, high: bool, low: bool) -> None:
        """`high` if a higher value can help, and `low` if a lower one can."""
        slopes = [*zip(repn.linear_vars, repn.linear_coefs, strict=True)]
        for variable, slope in slopes + [(var, slope) for var in repn.nonlinear_vars for slope in (1, -1)]:
            if (entry := self._entries[id(variable)]) is not None and entry.quantity != VARIABLES:
                if high if slope > 0 else low:
                    self._pulled[entry.quantity, True].append(entry.number)
                if low if slope > 0 else high:
                    self._pulled[entry.quantity, False].append(entry.number)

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
                theirs = inner.provide(name) if name in ON_DEMAND else inner.m.component(name)
                is_the_cores = theirs is not None and name not in ANSWER_KEYS and inner.background is None
                memo[id(component)] = theirs if is_the_cores else component
                if component.ctype in (pyo.Var, pyo.Expression):
                    memo |= _counterparts(name, component, scope.net, inner)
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
        constants = [0.0 if centred else term.constant for term in self.terms]
        return [[one + constant for one in some] for some, constant in zip(expressions, constants, strict=True)]


def _counterparts(name: str, component: Any, net: Instance, core: Core) -> dict[int, Any]:
    """The core's own for each member that a user has reached, by its id. It is a component of the same kind."""
    numbers = [entry_number(net, name, key) for key in component]
    known = iter(core.members(name, np.array([number for number in numbers if number is not None], dtype=np.int64)))
    found = [0.0 if number is None else next(known) for number in numbers]  # a failed link has no load
    kind = VarData if component.ctype is pyo.Var else ExpressionData
    if others := {place: member for place, member in enumerate(found) if not isinstance(member, kind)}:
        made = core.add(f"{name}_read", component.ctype(list(others), initialize=others))
        if kind is VarData:
            made.fix()
        found = [made[place] if place in others else member for place, member in enumerate(found)]
    return dict(zip(map(id, component.values()), found, strict=True))


def _as_limits(rows: list[Row]) -> Limits:
    lower, upper = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
    relation = Relation(Forms.of([row.form for row in rows]), lower, upper)
    return Limits.of(relation, lambda number: Limit(rows[number].kind, rows[number].text))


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
