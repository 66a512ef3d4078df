"""The statements of a model in reference.py, agents.py and provider.py.

All three are in the user's own expressions, or all three in the compiled form. So they read the
same data, and still state one model after an edit of it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.compiler import lowering
from nummodel.export.constraints import bound_codes, constraint_code, list_compiled
from nummodel.export.mathematics import expressions, summands
from nummodel.export.naming import Names
from nummodel.export.notation import printable
from nummodel.export.resources import linear_parts, resources_as_written, stays_convex
from nummodel.export.source import Script, UnwritableError
from nummodel.ir import connectivity
from nummodel.model import nodes
from nummodel.model.declaration import ConstraintRecord
from nummodel.subproblems.pair import Subproblems

# A model written with loops is far shorter, and quicker to solve, in its compiled form.
_MOST_NODES = 1000


@dataclass(frozen=True)
class Wanted:
    """What a method needs of the statements."""

    by_agent: bool  # a utility with an entry for each agent
    allocation: bool  # a provider who keeps the private constraints too
    rows: bool  # the shared constraints as such, however simple they are
    same_resources: bool  # those of the built-in method, in its order


@dataclass(frozen=True, eq=False)
class ModelCode:
    names: Names
    statements: dict[str, str]  # by the stem of the file's name
    same_resources: bool
    # Whether the provider has no cost, and nothing but a limit for each entry of y.
    intervals: bool
    # Whether, further, the provider's statement is just the code of one upper limit on y.
    stated_limit: bool


def model_code(subproblems: Subproblems, wanted: Wanted, own_words: bool) -> ModelCode:
    """`own_words` is False if the declared expressions no longer hold the compiled data."""
    compiled = subproblems.compiled
    declared = compiled.layout.declared
    plain = compiled.count == compiled.layout.count and not len(compiled.priceless)
    long = next(islice(nodes.walk(*expressions(declared)), _MOST_NODES, None), None) is not None
    if own_words and plain and declared.source is None and not long:
        try:
            return _Declared(subproblems, wanted).code()
        except UnwritableError:
            pass
    return _Compiled(subproblems, wanted).code()


class _Writer:
    def __init__(self, subproblems: Subproblems, wanted: Wanted) -> None:
        self.compiled, self.split, self.wanted = subproblems.compiled, subproblems.split, wanted
        self.declared = self.compiled.layout.declared
        self.names, self.same_resources = Names(self.declared), True
        provider, self.stated_limit = subproblems.provider, False
        self.intervals = provider.is_box and not wanted.allocation
        self.intervals &= _one_sided(provider.program.rows, provider.count)

    def code(self) -> ModelCode:
        statements = {}
        for stem, write in (
            ("reference", self.reference),
            ("agents", self.agents),
            ("provider", self.allocation if self.wanted.allocation else self.provider),
        ):
            write(script := Script(self.declared, self.names))
            statements[stem] = "\n".join(script.lines)
        return ModelCode(
            self.names, statements, self.same_resources, self.intervals, self.stated_limit
        )

    def problem(self, script: Script, has_cost: bool) -> None:
        utility = "cp.sum(utility)" if self.wanted.by_agent else "utility"
        goal = f"cp.Maximize({utility}{' - cost' * has_cost})"
        if self.declared.minimize:
            goal = f"cp.Minimize({'cost - ' if has_cost else '-'}{utility})"
        script.lines.append(f"problem = cp.Problem({goal}, constraints)")

    def use(self, script: Script, use: cp.Expression) -> None:
        script.lines.append(f"use = {script.code(use)}  # of each resource, by all agents")

    def reference(self, script: Script) -> None:
        raise NotImplementedError

    def agents(self, script: Script) -> None:
        raise NotImplementedError

    def provider(self, script: Script) -> None:
        raise NotImplementedError

    def allocation(self, script: Script) -> None:
        raise NotImplementedError


class _Declared(_Writer):
    def __init__(self, subproblems: Subproblems, wanted: Wanted) -> None:
        super().__init__(subproblems, wanted)
        declared, held = (
            self.declared,
            self.compiled.layout.arrays(self.compiled.is_agent_var.astype(float)),
        )
        if any(nodes.attribute_constraints(r.variable, bounds=False) for r in declared.variables):
            raise UnwritableError
        if any((held[r.name] != bool(r.family)).any() for r in declared.variables):
            raise UnwritableError
        self.theirs = [r.variable for r in declared.variables if r.family]
        self.own = [r.variable for r in declared.variables if not r.family]
        self.private = [r for r in declared.constraints if r.family]
        self.shared = [r for r in declared.constraints if not r.family]
        self.costs = [term.expression for term in declared.terms if not term.family]
        self.posted: list[cp.Expression] = []
        self.kept, self.resources = self.costs, self.theirs
        if not self.split.selector:
            self._find_resources()

    def _find_resources(self) -> None:
        """The linear part of the cost goes to the agents, and y is what the rest reads of x."""
        ours = {variable.id for variable in self.theirs}
        parts = [part for cost in self.costs for part in summands(cost) if part.variables()]
        parts = parts if all(cost.shape == () for cost in self.costs) else self.costs
        linear = [p.is_affine() and {v.id for v in p.variables()} <= ours for p in parts]
        self.posted = [part for part, posted in zip(parts, linear, strict=True) if posted]
        self.kept = [part for part, posted in zip(parts, linear, strict=True) if not posted]
        roots = [record.expression for record in self.shared] + self.kept
        written = resources_as_written(self.compiled, self.split) or []
        found = linear_parts(roots, ours, written)
        self.same_resources = {id(n) for n in found} == {id(n) for n in written}
        self.resources = written if self.same_resources else found
        sides = {id(side) for record in self.shared for side in record.constraint.args}
        if not self.same_resources:
            self.intervals &= len(found) == len(self.shared) and all(id(n) in sides for n in found)
        unfit = (self.wanted.same_resources and not self.same_resources) or not self.resources
        if unfit or (self.posted and self.wanted.by_agent) or not stays_convex(roots, found):
            raise UnwritableError

    def _utility(self, script: Script) -> None:
        terms = [term for term in self.declared.terms if term.family]
        if not self.wanted.by_agent:
            _assign(script, "utility", _total(term.expression for term in terms))
            return
        parts = []
        for family in self.declared.families:
            own = [term.expression for term in terms if term.family is family]
            if not own or any(e.shape[:1] != (family.count,) or e.ndim > 2 for e in own):
                raise UnwritableError
            parts.append(_added(e if e.ndim == 1 else cp.sum(e, axis=1) for e in own))
        _assign(script, "utility", lowering.joined(parts))
        script.lines[-1] += "  # an entry for each agent"

    def _constraints(
        self, script: Script, records: list[ConstraintRecord], bounded: list[cp.Variable]
    ) -> None:
        items = [constraint_code(script, record) for record in records]
        notes = [printable(f"private to {r.family.name}" if r.family else r.name) for r in records]
        for record in self.declared.variables:
            if any(record.variable is variable for variable in bounded):
                items += bound_codes(script, record)
        script.listing("constraints", items, notes + [""] * (len(items) - len(notes)))

    def reference(self, script: Script) -> None:
        script.variables(self.theirs + self.own)
        self._utility(script)
        if self.costs:
            _assign(script, "cost", _total(self.costs))
        self._constraints(script, self.declared.constraints, self.theirs + self.own)
        self.problem(script, bool(self.costs))

    def agents(self, script: Script) -> None:
        script.variables(self.theirs)
        self._utility(script)
        if self.posted:
            charge = script.code(_total(self.posted))
            script.lines.append(f"utility -= {charge}  # the linear part of the provider's cost")
        self._constraints(script, self.private, self.theirs)
        self.use(script, lowering.joined(self.resources))

    def _limit(self) -> str:
        """NumPy code for b, if all that the provider knows is `y <= b`."""
        if self.wanted.rows or not self.intervals or len(self.shared) != 1:
            return ""
        held, (use, *others) = self.shared[0].constraint, self.resources
        if others or type(held) is not nodes.Inequality or held.args[0] is not use or use.ndim != 1:
            return ""
        if not np.isfinite(nodes.dense(held.args[1].value)).all():
            return ""
        script = Script(self.declared, self.names)
        code = script.constant(held.args[1], held.id)
        return "" if script.lines or "cp." in code else code

    def provider(self, script: Script) -> None:
        if limit := self._limit():
            self.stated_limit = True
            script.lines.append(limit)
            return
        if self.split.selector:
            script.lines.append("# The provider's own copy of the agents' variables.")
            script.variables(self.theirs + self.own)
            script.lines.append(f"y = {script.code(lowering.joined(self.theirs))}")
        else:
            script.lines.append('y = cp.Variable(use.size, name="y")  # the use of each resource')
            script.variables(self.own, first="y")
            script.stand_in("y", self.resources)
        _assign(script, "cost", _total(self.kept))
        self._constraints(script, self.shared, self.own)

    def allocation(self, script: Script) -> None:
        script.variables(self.theirs + self.own)
        script.lines.append(f"y = {script.code(lowering.joined(self.theirs))}")
        _assign(script, "cost", _total(self.costs))
        self._constraints(script, self.declared.constraints, self.theirs + self.own)


class _Compiled(_Writer):
    def __init__(self, subproblems: Subproblems, wanted: Wanted) -> None:
        super().__init__(subproblems, wanted)
        compiled, split = self.compiled, self.split
        self.owner = subproblems.agents.owner
        self.theirs = lowering.named(compiled, split.agent_vars)
        self.y, *self.own = lowering.provider_variables(compiled, split)
        # Implied bounds are left out, since they would not follow an edit of the data.
        lower, upper = compiled.central.lower, compiled.central.upper
        private = replace(
            split.agents, lower=lower[split.agent_vars], upper=upper[split.agent_vars]
        )
        free = np.full(self.y.size, np.inf)
        shared = replace(
            split.provider,
            lower=np.r_[-free, lower[split.provider_vars]],
            upper=np.r_[free, upper[split.provider_vars]],
        )
        self.private = lowering.Lowered(private, self.theirs)
        self.shared = lowering.Lowered(shared, [self.y, *self.own])
        self.load = lowering.times(split.matrix, lowering.joined(self.theirs))
        if type(self.load) is nodes.MulExpression:
            self.names.anonymous(self.load.args[0].value, "coupling")

    def _utility(self, script: Script, constant: float = 0.0) -> None:
        program, count = self.private.program, self.compiled.agent_count
        if self.wanted.by_agent:
            agent = np.maximum(connectivity.all_owners(program, self.owner), 0)
            places = agent, np.arange(program.width)
            weights = sp.csr_array((-program.cost, places), shape=(count, program.width))
            utility, constant = self.private.affine(weights), constant / count
        else:
            utility = self.private.total(-program.cost)
        _assign(script, "utility", utility - constant if constant else utility)

    def _cost(self, script: Script, *sides: lowering.Lowered) -> None:
        _assign(script, "cost", self.shared.total(self.shared.program.cost))
        list_compiled(script, [row for side in sides for row in (*side.rows(), *side.bounds())])

    def _declare(self, script: Script, variables: list[cp.Variable]) -> None:
        script.lines.append("# Each variable is flat here: one agent's entries after another's.")
        script.variables(variables)

    def reference(self, script: Script) -> None:
        self._declare(script, self.theirs + self.own)
        self._utility(script, self.compiled.constant)
        self._whole(script)
        self.problem(script, has_cost=True)

    def agents(self, script: Script) -> None:
        self._declare(script, self.theirs)
        self._utility(script)
        list_compiled(script, [*self.private.rows(), *self.private.bounds()])
        self.use(script, self.load)

    def provider(self, script: Script) -> None:
        script.lines.append('y = cp.Variable(use.size, name="y")  # the use of each resource')
        script.variables(self.own, first="y")
        script.stand_in("y", [self.y])
        self._cost(script, self.shared)

    def allocation(self, script: Script) -> None:
        self._declare(script, self.theirs + self.own)
        self._whole(script)

    def _whole(self, script: Script) -> None:
        script.lines.append(f"y = {script.code(self.load)}")
        script.stand_in("y", [self.y])
        self._cost(script, self.private, self.shared)


def _one_sided(rows: sp.csr_array, count: int) -> bool:
    """Whether no resource has limits from two rows."""
    return bool(np.bincount(rows.indices, minlength=count).max(initial=0) <= 1)


def _added(expressions: Iterable[Any]) -> Any:
    first, *others = list(expressions) or [cp.Constant(0.0)]
    return sum(others, first)


def _total(expressions: Iterable[Any]) -> Any:
    return _added(each if each.shape == () else cp.sum(each) for each in expressions)


def _assign(script: Script, name: str, expression: cp.Expression) -> None:
    code = script.code(expression)
    script.lines.append(f"{name} = {code if expression.variables() else f'cp.Constant({code})'}")
