"""A plan in words and formulas: what each side solves, sends and knows."""

from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.algorithms import registry
from nummodel.compiler import lowering, properties
from nummodel.errors import listed
from nummodel.export import notation as n
from nummodel.export.atoms import shape_words
from nummodel.export.mathematics import Writer
from nummodel.export.resources import resources_as_written, splits_as_declared
from nummodel.export.routes import route_notes
from nummodel.export.sections import Line, Section
from nummodel.export.statement import (
    constraint_lines,
    labelled,
    problem_lines,
    some_lines,
    sum_lines,
    variable_lines,
)
from nummodel.ir.compiled import Compiled
from nummodel.model import nodes
from nummodel.model.declaration import FamilyRecord
from nummodel.subproblems.pair import Subproblems

_MOST_FAMILIES = 6


def explanation(compiled: Compiled, algorithm: str) -> list[Section]:
    return _Explanation(compiled, algorithm).sections()


def _unsummed(term: Any) -> Any:
    """The vector behind a utility that was given as its sum."""
    whole = isinstance(term, nodes.Sum) and term.size == 1 and term.args[0].ndim == 1
    return term.args[0] if whole else term


def _resources(count: int) -> str:
    return "1 resource" if count == 1 else f"{count:,} resources"


class _Explanation:
    def __init__(self, compiled: Compiled, algorithm: str) -> None:
        self.compiled, self.declared, self.algorithm = compiled, compiled.layout.declared, algorithm
        self.kind, self.method = registry.find(algorithm), registry.entry(algorithm).words
        self.subproblems = Subproblems.of(
            compiled, self.kind.selector, compiled.nominal_point, self.kind.steps
        )
        self.split, self.writer = self.subproblems.split, Writer(self.declared)
        self.as_declared, self.resources = (
            splits_as_declared(compiled),
            self.subproblems.provider.count,
        )
        self.written = resources_as_written(compiled, self.split) or []
        self.y, self.price, self.target, self.penalty = (
            self.writer.fresh(name) for name in ("y", "price", "target", "penalty")
        )

    def sections(self) -> list[Section]:
        model = problem_lines(self.declared, self.writer)
        model += labelled("where", self.writer.definitions())
        families = self.compiled.families
        found = [Section("The model", model), self._method()]
        found += [self._agents(family) for family in families[:_MOST_FAMILIES]]
        if (more := len(families) - _MOST_FAMILIES) > 0:
            found.append(Section("Other families", (), [f"{more:,} more are left out here."]))
        if not self.kind.peer_to_peer and (self.kind.provider_problem or not self.kind.on_a_graph):
            found.append(self._provider())
        routes = Section(
            "How the subproblems are solved", (), route_notes(self.subproblems, self.kind)
        )
        return [*found, self._messages(), self._knowledge(), routes]

    def _method(self) -> Section:
        notes, lines = [self.method.idea] if self.method.idea else [], []
        for fact in self.kind.wants:
            if reason := properties.why_not(self.compiled, fact):
                notes.append(f"It may not converge here: {self.algorithm} {reason}.")
        if self.kind.peer_to_peer:
            notes.append(f"The goods are {self._resource_names()}.")
        elif self.kind.on_a_graph:
            held = (
                "the common variables"
                if not self.kind.agent_problem
                else f"the prices of {self._resource_names()}"
            )
            notes.append(f"There is no coordinator. Each node has its own copy of {held}.")
        elif not self.resources:
            notes.append("There is no resource to price.")
        else:
            if self.written:
                lines = [Line("", n.joined([self.y, self._use()], "="), "once the two sides agree")]
            notes.append(
                f"The provider's {self.y.text} has an entry, and a price, for "
                f"{_resources(self.resources)}: {self._resource_names()}."
            )
        return Section(f"The method: {self.algorithm}", lines, notes)

    def _use(self) -> n.Formula:
        parts = self.writer.some(self.written, self.writer.formula)
        return parts[0] if len(parts) == 1 else n.fenced(n.joined(parts, ","))

    def _resource_names(self) -> str:
        compiled, source = self.compiled, self.split.source
        if self.split.selector:
            names = [n.short(compiled.column_name(int(j))) for j in source[:4]]
            return listed(names, 4, len(source))
        rows = source[source < len(compiled.shared.limit)] + len(compiled.private.limit)
        names = [n.short(compiled.row_name(int(row))) for row in rows[:4]]
        parts = [listed(names, 4, len(rows))] if names else []
        if forms := len(source) - len(rows):
            parts.append(f"{forms:,} linear forms that curved shared terms read")
        return ", and ".join(parts)

    def _priced(self, use: n.Formula, held: n.Formula | None) -> list[n.Formula]:
        """The payment for `use`, and minus the penalty on `held`."""
        terms = [n.inner_product(self.price, use)]
        if held is not None:
            miss = n.power(n.added([held, n.negative(self.target)]), n.number(2))
            terms.append(n.negative(n.quotient(n.inner_product(self.penalty, miss), n.number(2))))
        return terms

    def _agents(self, family: FamilyRecord) -> Section:
        kind, writer = self.kind.agent_problem, self.writer
        each = f"each of the {family.count:,}" if family.count > 1 else "the one agent of"
        title = f"What {each} {n.short(family.name)} solves"
        notes = [self.method.agent_step] if self.method.agent_step else []
        if not (self.compiled.owner == family.first).any():
            return Section(title, (), ["Nothing: they hold no variable."])
        terms = [
            _unsummed(term.expression) for term in self.declared.terms if term.family is family
        ]
        private = [record for record in self.declared.constraints if record.family is family]
        rows = [*terms, *(record.expression for record in private)]
        # What was written agent by agent has no entry i to point at.
        if not self.as_declared or any(each.shape[:1] != (family.count,) for each in rows):
            problem = lowering.agent_problem(self.compiled, self.split, family.first, kind or "")
            name = n.short(self.compiled.agent_name(family.first))
            notes.insert(0, f"This is the problem of {name}, over its own entries alone.")
            if len(self.compiled.copied):
                notes.insert(1, "An agent has its own copy of a common variable that it reads.")
            lines = self._stated(problem, "maximize" if kind else "improves")
            return Section(title, lines, notes)

        def own(formula: n.Formula) -> n.Formula:
            return n.subscripted(formula, n.symbol("i"))

        records = [record for record in self.declared.variables if record.family is family]
        x = n.joined(writer.some(records, lambda record: own(n.symbol(record.name))), ",")
        x = n.fenced(x) if len(records) > 1 else own(n.symbol(records[0].name))
        gains = writer.some(terms, lambda term: own(writer.formula(term)))
        use = x if self.split.selector else own(writer.fresh("use"))
        if self.split.linear_cost.any():
            gains.append(n.negative(n.inner_product(own(writer.fresh("posted")), x)))
        if kind and self.resources:
            payment, *penalty = self._priced(use, {"prox": use, "plain prox": x}.get(kind))
            gains += [n.negative(payment), *penalty]
        lines = sum_lines("maximize" if kind else "utility", gains or [n.number(0)])
        lines += labelled("subject to", constraint_lines(writer, private))
        lines += labelled("over", variable_lines(writer, records))
        about = "The index i picks agent i's own entries, terms and rows."
        if kind and self.resources and not self.split.selector:
            whole = self._use() if self.written else self.y
            about += f" {use.text} is what it adds to {whole.text}."
        if self.split.linear_cost.any():
            about += " The posted price is the linear part of the cost, which it is told once."
        return Section(title, lines, [about, *notes])

    def _stated(self, problem: cp.Problem, label: str) -> list[Line]:
        """A compiled problem, with letters for its numbers."""
        writer = self.writer

        def write(constraint: cp.Constraint) -> Line:
            return Line("", writer.relation(constraint))

        return [
            Line(label, writer.formula(problem.objective.args[0])),
            *labelled("subject to", some_lines(problem.constraints, write, "constraints")),
            *labelled("where", writer.definitions()),
        ]

    def _provider(self) -> Section:
        kind, writer, title = self.kind.provider_problem, self.writer, "What the provider solves"
        notes = [self.method.provider_step] if self.method.provider_step else []
        if kind is None:
            return Section(title, (), ["No optimization problem.", *notes])
        if not self.as_declared:
            problem = lowering.provider_problem(self.compiled, self.split, kind)
            return Section(title, self._stated(problem, "maximize") if problem else (), notes)
        costs = [term.expression for term in self.declared.terms if not term.family]
        costs = costs if self.split.provider.cost.any() else []
        payment, *penalty = self._priced(self.y, self.y if kind == "prox" else None)
        start = 0
        for node in self.written if not self.split.selector else ():
            part = n.subscripted(self.y, n.words(f"{start}:{start + node.size}"))
            writer.stand_ins[id(node)] = part if len(self.written) > 1 else self.y
            start += node.size
        everything = kind == "allocation"
        records = [
            record for record in self.declared.constraints if everything or not record.family
        ]
        lines = sum_lines("maximize", [payment, *map(n.negative, writer.totals(costs)), *penalty])
        lines += labelled("subject to", constraint_lines(writer, records))
        writer.stand_ins = {}
        lines.append(Line("over", self.y, shape_words((self.resources,))))
        about = (
            f"It reads the agents' variables only through {self.y.text}, which it keeps within "
            "the range that their bounds allow."
        )
        if costs and self.split.linear_cost.any():
            about += " It leaves out the linear part of the cost, which the agents pay."
        return Section(title, lines, [about, *notes])

    def _messages(self) -> Section:
        method = self.method
        if self.kind.peer_to_peer:
            notes = [f"An agent is sent {method.down}.", f"It answers with {method.up}."]
            return Section("What is sent", (), notes)
        if self.kind.on_a_graph:
            notes = [
                f"Each round, a node sends to each of its neighbours {method.down}.",
                "It weighs what a neighbour sends by 1 / (2 + 2 d), where d is the larger of their "
                "degrees, and its own by the rest. A failed link is left out at both ends.",
                "Default steps rest on typical sizes and the graph, agreed on beforehand.",
            ]
            return Section("What is sent", (), notes)
        agents = self.subproblems.agents
        uses = agents.uses[0]
        touched = np.bincount(agents.owner[uses.indices[uses.indptr[:-1]]], minlength=agents.count)
        least, most = (int(touched.min()), int(touched.max())) if len(touched) else (0, 0)
        span = f"{least:,}" if least == most else f"from {least:,} to {most:,}"
        notes = [
            f"Provider to agent, each round: {method.down}.",
            f"Agent to provider: {method.up}.",
            f"An agent touches {span} of the {_resources(self.resources)}.",
            "Before the first round, the provider learns for each resource how many agents touch "
            "it, their typical use of it, and what that use is worth to them.",
        ]
        return Section("What is sent", (), notes)

    def _knowledge(self) -> Section:
        compiled = self.compiled
        agent = "An agent knows its own utility, its own constraints and what it uses"
        notes = [f"{agent} of each resource. It never sees another agent's utility function."]
        if self.kind.peer_to_peer:
            notes.append("It learns the marginal utilities of those whom it meets.")
            return Section("Who knows what", (), notes)
        if self.kind.on_a_graph:
            notes.append("It learns what its neighbours send, and nothing of any other node.")
            notes.append("The certificate that ends a run stands outside, and reads every node.")
            return Section("Who knows what", (), notes)
        known = ["the coupled cost"] if compiled.shared.cost.any() else []
        if names := self._shared_names():
            known.append(f"the shared constraints ({listed(names)})")
        if self.kind.provider_problem == "allocation" and len(compiled.private.limit):
            known.append("the agents' private constraints")
        if len(self.split.provider_vars):
            own = {each.name() for each in lowering.named(compiled, self.split.provider_vars)}
            known.append(f"its own variables ({listed([n.short(name) for name in sorted(own)])})")
        known.append(f"bounds on {self.y.text}")
        seen = (
            "each agent's reply" if self.split.selector else "the replies only as sums by resource"
        )
        notes += [
            f"The provider knows {', '.join(known[:-1])}{' and ' * (len(known) > 1)}{known[-1]}. "
            f"It needs {seen}, and never a utility function.",
            "The certificate that ends a run stands outside the algorithm, and reads both sides.",
        ]
        return Section("Who knows what", (), notes)

    def _shared_names(self) -> list[str]:
        compiled = self.compiled
        starts, rows = (
            compiled.layout.constraint_starts,
            compiled.origin[len(compiled.private.limit) :],
        )
        places = np.unique(np.searchsorted(starts, rows[rows < starts[-1]], side="right") - 1)
        names = [n.short(self.declared.constraints[place].name) for place in places]
        return names + ["agreement on the common variables"] * bool(len(compiled.copied))
