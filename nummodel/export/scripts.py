"""The three files that state a model: the whole, the agents' part and the provider's part.

Each is written from the user's own expressions where it can be, and else from the compiled form.
"""

import re
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.algorithms.chaotic_pricing import ChaoticPricing
from nummodel.algorithms.protocol import Algorithm
from nummodel.compiler import lowering
from nummodel.export.constraints import bound_codes, constraint_code, list_compiled
from nummodel.export.mathematics import expressions
from nummodel.export.naming import Names
from nummodel.export.notation import POWER, PRODUCT, printable
from nummodel.export.resources import resources_as_written, splits_as_declared
from nummodel.export.source import Script, UnwritableError
from nummodel.ir import connectivity
from nummodel.model import nodes
from nummodel.subproblems.pair import Subproblems

# A model written with loops is far shorter, and quicker to solve, in its compiled form.
_MOST_NODES = 1000
_REFERENCE = '''"""The whole model as one CVXPY problem. Run this file to solve it centrally."""'''
_SOLVE = """
if __name__ == "__main__":
    import sys

    from support.solving import solve_centrally

    print("value", solve_centrally(sys.modules[__name__]))
    for each in variables:
        print(ascii(each.name())[1:-1], each.value)"""
_AGENTS = '''"""What the agents know and solve. Nothing here ties two of them."""'''
_PROVIDER = '''"""What the provider knows and solves."""'''


class Scripts:
    """`by_agent` asks for a utility with an entry for each agent. `own_words` may be refused."""

    def __init__(
        self, subproblems: Subproblems, kind: type[Algorithm], by_agent: bool, own_words: bool
    ) -> None:
        self._sides, self._kind, self._by_agent = subproblems, kind, by_agent
        self._compiled = compiled = subproblems.compiled
        self._declared = declared = compiled.layout.declared
        self.names = Names(declared)
        excess = islice(nodes.walk(*expressions(declared)), _MOST_NODES, None)
        self._own_words = own_words and next(excess, None) is None
        # The entries of the compiled x that the variables of reference.py stand for.
        self.reference_columns = np.arange(compiled.layout.count)

    def reference(self) -> str:
        return self._either(_REFERENCE, True, self._declared_whole, self._compiled_whole)

    def agents(self) -> str:
        possible = splits_as_declared(self._compiled)
        return self._either(_AGENTS, possible, self._declared_agents, self._compiled_agents)

    def provider(self) -> str:
        possible = splits_as_declared(self._compiled) and self._sides.split.selector
        return self._either(_PROVIDER, possible, self._declared_provider, self._compiled_provider)

    def _either(self, title: str, possible: bool, *ways: Callable[[Script], None]) -> str:
        script = Script(self._declared, self.names)
        try:
            if not (possible and self._own_words):
                raise UnwritableError
            ways[0](script)
        except UnwritableError:
            ways[1](script := Script(self._declared, self.names))
        body = "\n".join(script.lines)
        words = set(re.findall(r"\w+", body))
        head = [title, "", "import cvxpy as cp", *["import numpy as np"] * ("np" in words), ""]
        if data := ", ".join(sorted(words & self.names.data.keys())):
            long = "(\n" + textwrap.indent(textwrap.fill(data, 92), "    ") + ",\n)"
            head += [f"from data import {data if len(data) < 80 else long}", ""]
        return "\n".join([*head, body, ""])

    def _declare(self, script: Script) -> None:
        for record in self._declared.variables:
            if nodes.attribute_constraints(record.variable, bounds=False):
                raise UnwritableError
        script.variables([record.variable for record in self._declared.variables])
        script.lines.append("")

    def _utility(self, script: Script, by_agent: bool) -> None:
        terms = [term for term in self._declared.terms if term.family]
        if by_agent:
            parts = []
            for family in self._declared.families:
                own = [term.expression for term in terms if term.family is family]
                if not own or any(e.shape[:1] != (family.count,) or e.ndim > 2 for e in own):
                    raise UnwritableError
                parts.append(_added(e if e.ndim == 1 else cp.sum(e, axis=1) for e in own))
            _assign(script, "utility", lowering.joined(parts))
            script.lines[-1] += "  # an entry for each agent"
        else:
            _assign(script, "utility", _total(terms))

    def _cost(self, script: Script) -> None:
        terms = [term for term in self._declared.terms if not term.family]
        _assign(script, "cost", _total(terms))

    def _constraints(self, script: Script, private: bool, shared: bool) -> None:
        records = [r for r in self._declared.constraints if (private if r.family else shared)]
        items = [constraint_code(script, record) for record in records]
        notes = [printable(f"private to {r.family.name}" if r.family else r.name) for r in records]
        if private:
            items += [
                code for record in self._declared.variables for code in bound_codes(script, record)
            ]
        script.listing("constraints", items, notes + [""] * (len(items) - len(notes)))

    def _declared_whole(self, script: Script) -> None:
        self._declare(script)
        terms, trades = self._declared.terms, self._kind.peer_to_peer
        if trades and self._declared.source is not None:
            raise UnwritableError
        goal = "cp.Minimize(cost)" if self._declared.minimize else "cp.Maximize(utility - cost)"
        if not self._declared.minimize:
            self._utility(script, by_agent=trades)
        if trades:
            goal = goal.replace("utility", "cp.sum(utility)")
        if all(term.family for term in terms) and not self._declared.minimize:
            goal = goal.replace(" - cost", "")
        else:
            self._cost(script)
        self._constraints(script, private=True, shared=True)
        script.lines += [f"problem = cp.Problem({goal}, constraints)", _SOLVE]

    def _compiled_whole(self, script: Script) -> None:
        compiled = self._compiled
        self.reference_columns = np.arange(compiled.count)
        self.reference_columns[compiled.count - len(compiled.copied) :] = compiled.copied
        variables = lowering.named(compiled, np.arange(compiled.count))
        script.lines.append("# Each variable is flat here, row after row.")
        script.variables(variables)
        whole = lowering.Lowered(compiled.central, variables)
        if self._kind.peer_to_peer:
            utility = self._each_agent(
                lowering.Lowered(compiled.private, variables), compiled.owner
            )
            _assign(script, "utility", utility - compiled.constant / compiled.agent_count)
            goal = "cp.Minimize(-" if self._declared.minimize else "cp.Maximize("
            goal += "cp.sum(utility))"
        else:
            _assign(script, "cost", whole.total(compiled.central.cost) + compiled.constant)
            goal = "cp.Minimize(cost)" if self._declared.minimize else "cp.Maximize(-cost)"
        list_compiled(script, [*whole.rows(), *whole.bounds()])
        script.lines += [f"problem = cp.Problem({goal}, constraints)", _SOLVE]

    def _each_agent(self, side: lowering.Lowered, owner: Any) -> cp.Expression:
        program = side.program
        agent, columns = (
            np.maximum(connectivity.all_owners(program, owner), 0),
            np.arange(program.width),
        )
        shape = self._compiled.agent_count, program.width
        return side.affine(sp.csr_array((-program.cost, (agent, columns)), shape=shape))

    def _declared_agents(self, script: Script) -> None:
        self._declare(script)
        self._utility(script, self._by_agent)
        x = lowering.joined([record.variable for record in self._declared.variables])
        if (posted := self._sides.split.linear_cost).any():
            if self._by_agent:
                raise UnwritableError
            charge = f"{self.names.datum(posted, 'posted_price')} @ {script.code(x, POWER)}"
            script.lines.append(f"utility -= {charge}  # the linear part of the provider's cost")
        self._constraints(script, private=True, shared=False)
        written = resources_as_written(self._compiled, self._sides.split)
        self._agents_problem(script, x, written and lowering.joined(written))

    def _compiled_agents(self, script: Script) -> None:
        compiled, split = self._compiled, self._sides.split
        variables = lowering.named(compiled, split.agent_vars)
        script.lines.append("# Each variable is flat here: one agent's entries after another's.")
        script.variables(variables)
        lower, upper = (
            split.agents_part(b) for b in (compiled.private.lower, compiled.private.upper)
        )
        side = lowering.Lowered(replace(split.agents, lower=lower, upper=upper), variables)
        if self._by_agent:
            _assign(script, "utility", self._each_agent(side, self._sides.agents.owner))
        else:
            _assign(script, "utility", side.total(-split.agents.cost))
        list_compiled(script, [*side.rows(), *side.bounds()])
        self._agents_problem(script, lowering.joined(variables), None)

    def _agents_problem(self, script: Script, x: object, use: object) -> None:
        kind, matrix = self._kind.agent_problem, self._sides.split.matrix
        if kind is None:
            script.lines += ["", "# Their step is a formula in the gradient of this utility."]
            if self._kind.steps != "descent":
                return
            script.lines.append("# They solve this problem at most once, to find a floor.")
        else:
            script.lines.append("")
        code = script.code(self._times(matrix, x, "coupling") if use is None else use)
        script.lines.append(f"use = {code}  # of each resource, by all agents")
        held = {"plain prox": x}.get(kind or "")
        if kind == "prox":
            held = self._times(self._sides.agents.uses[0], x, "own_use")
        gain = f"{'cp.sum(utility)' if self._by_agent else 'utility'} - price @ use"
        about = "for each agent and each resource that it touches" if kind == "prox" else "each"
        _problem(script, gain, matrix.shape[0], held, about)

    def _times(self, matrix: object, x: object, stem: str) -> Any:
        product = lowering.times(matrix, x)
        if type(product) is nodes.MulExpression:
            self.names.anonymous(product.args[0].value, stem)
        return product

    def _declared_provider(self, script: Script) -> None:
        self._declare(script)
        self._cost(script)
        self._constraints(script, self._kind.provider_problem == "allocation", shared=True)
        self._provider_problem(
            script, lowering.joined([r.variable for r in self._declared.variables])
        )

    def _compiled_provider(self, script: Script) -> None:
        compiled, split = self._compiled, self._sides.split
        variables = lowering.provider_variables(compiled, split)
        script.lines.append("# The first variable has an entry for each resource, as `use` has.")
        script.variables(variables)
        program = lowering.provider_program(compiled, split, self._kind.provider_problem)
        side = lowering.Lowered(program, variables)
        _assign(script, "cost", side.total(program.cost))
        list_compiled(script, side.rows())
        self._provider_problem(script, variables[0])

    def _provider_problem(self, script: Script, y: Any) -> None:
        script.lines.append("")
        if (kind := self._kind.provider_problem) is None:
            script.lines.append("# Its step is a formula in the gradient of this cost.")
            if self._kind is not ChaoticPricing:
                return
            script.lines.append("# It solves this problem only once it falls back on cuts.")
        script.lines.append("# The solver adds the bounds that the agents' own bounds imply.")
        if self._sides.provider.is_box and kind != "allocation":
            script.lines.append(
                "# Only an interval is left for each entry, so a formula solves it."
            )
        sold = script.code(y, POWER)
        _problem(script, f"price @ {sold} - cost", y.size, y if kind == "prox" else None, "each")


def _added(expressions: Iterable[Any]) -> Any:
    first, *others = list(expressions) or [cp.Constant(0.0)]
    return sum(others, first)


def _total(terms: Iterable[Any]) -> Any:
    return _added(t.expression if t.expression.shape == () else cp.sum(t.expression) for t in terms)


def _assign(script: Script, name: str, expression: cp.Expression) -> None:
    code = script.code(expression)
    script.lines.append(f"{name} = {code if expression.variables() else f'cp.Constant({code})'}")


def _problem(script: Script, gain: str, resources: int, held: Any, about: str) -> None:
    script.lines.append(f'price = cp.Parameter({resources}, name="price")')
    if held is None:
        script.lines.append(f"problem = cp.Problem(cp.Maximize({gain}), constraints)")
        return
    code = script.code(held, PRODUCT)
    script.lines += [
        *([f"# These have an entry {about}."] if about != "each" else []),
        f'target = cp.Parameter({held.size}, name="target")',
        f'penalty = cp.Parameter({held.size}, name="penalty", nonneg=True)',
        f'miss = cp.Variable({held.size}, name="miss")',
        "problem = cp.Problem(",
        f"    cp.Maximize({gain} - penalty @ cp.square(miss) / 2),",
        f"    [*constraints, miss == {code} - target],",
        ")",
    ]
