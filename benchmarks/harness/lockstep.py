"""Spacer on a product whose runs take their loops and branches together."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product

import z3

from reader import Inexpressible, Node, Problem, parts
from self_composition import HornRun, Run, State, Term, constants, precondition, solve_clauses, term, violation

# Marks the variables of the run whose turn it is not.
RESTING = "'"
ALWAYS = z3.BoolVal(True)


def commands(node: Node | None) -> list[Node]:
    return [] if node is None else list(parts(node)) if node.data == "commands" else [node]


def has_loop(node: Node) -> bool:
    """Whether a command is a loop, or a branch with one in it. A loop in a procedure is taken by one run alone."""
    inner = [command for arm in parts(node)[1:] for command in commands(arm)] if node.data == "conditional" else []
    return node.data == "loop" or any(map(has_loop, inner))


class Product(HornRun):
    def __init__(self, problem: Problem, clauses: list[tuple[Term, Term]]) -> None:
        super().__init__(problem, 0, clauses)
        second = Run(problem, 1, 0, float("inf"))
        self.resting, self.firsts = second.program, [self.first, second.first]
        self.state |= {RESTING + name: value for name, value in second.state.items()}

    def swap(self) -> None:
        self.program, self.resting = self.resting, self.program
        self.state = {name[1:] if name[0] == RESTING else RESTING + name: value for name, value in self.state.items()}

    def on(self, side: int, action: Callable[[], object]) -> None:
        for step in [self.swap, action, self.swap] if side else [action]:
            step()

    def states(self) -> list[State]:
        return [self.state, {name[1:]: value for name, value in self.state.items() if name[0] == RESTING}]

    def outcomes(self, nodes: list[Node], truths: tuple[bool, ...]) -> Term:
        """That the tests of two commands have these outcomes. It takes no step and makes no event."""

        def holds(state: State, node: Node) -> Term:
            return term(parts(node)[0], lambda name, _run, _old: state[name], [])

        return z3.And([holds(state, node) == truth for state, node, truth in zip(self.states(), nodes, truths)])

    def take_tests(self, nodes: list[Node], sides: tuple[bool, ...]) -> None:
        for side in (side for side in (0, 1) if sides[side]):
            self.on(side, partial(self.test, parts(nodes[side])[0]))

    def loops(self, nodes: list[Node]) -> None:
        head = self.cut()
        for truths in product((True, False), repeat=2):
            self.resume(head, partial(self.outcomes, nodes, truths))
            self.take_tests(nodes, truths if any(truths) else (True, True))
            if any(truths):
                self.together([commands(parts(node)[1]) * truth for node, truth in zip(nodes, truths)])
                self.cut(head)

    def branches(self, nodes: list[Node]) -> None:
        before, join = (dict(self.state), self.reached, list(self.facts)), None
        for truths in product((True, False), repeat=2):
            self.state, self.reached = dict(before[0]), before[1]
            self.facts = [*before[2], self.outcomes(nodes, truths)]
            self.take_tests(nodes, (True, True))
            self.together([commands(parts(node)[1 if truth else 2]) for node, truth in zip(nodes, truths)])
            join = self.cut(join)
        self.resume(join, lambda: ALWAYS)

    def together(self, blocks: list[list[Node]]) -> None:
        while any(blocks):
            for side, block in enumerate(blocks):
                while block and not has_loop(block[0]):
                    self.on(side, partial(self.command, ALWAYS, block.pop(0)))
            heads = {side: block.pop(0) for side, block in enumerate(blocks) if block}
            if len(heads) == 2 and heads[0].data == heads[1].data:
                (self.loops if heads[0].data == "loop" else self.branches)([heads[0], heads[1]])
            else:
                for side, head in heads.items():
                    self.on(side, partial(self.command, ALWAYS, head))


def lockstep(problem: Problem, limit: float, patience: float) -> tuple[str, float]:
    if any("leave" in program.kinds for program in problem.programs):
        raise Inexpressible("`break`, which this translation does not encode")
    clauses: list[tuple[Term, Term]] = []
    both = Product(problem, clauses)
    both.facts = precondition(problem, both.firsts)
    if "ensures" in problem.relations:
        both.carried = [value for state in both.firsts for value in state.values() if constants(value)]
    both.together([list(program.body) for program in problem.programs])
    if both.cuts:
        raise Inexpressible("recursion, which this translation does not encode")
    bad = z3.And(both.reached, *both.facts, violation(problem, both.states(), both.firsts))
    return solve_clauses(clauses, bad, limit)
