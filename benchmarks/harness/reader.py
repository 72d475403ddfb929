"""Reads the braces spelling of IMP, for the peers. It shares nothing with impleak."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree

# A first, trivial problem takes a tool's start-up out of the measured one.
WARM_UP = "low := high"

Node = Tree[Token]

GRAMMAR = r"""
start: item*
?item: LABEL names ";" -> declare
     | RELATION expr ";" -> relation
     | "proc" NAME "(" [names] ")" "{" ["local" names ";"] commands "}" -> proc
     | command ";"?
names: name ("," name)*
name: NAME ARRAY?
commands: (command ";"?)*
?block: "{" commands "}" | conditional
?command: "skip" -> skip
        | "break" -> leave
        | NAME ":=" expr -> assign
        | NAME "[" expr "]" ":=" expr -> store
        | NAME "(" [arguments] ")" -> call
        | "assume" expr -> assume
        | "havoc" NAME -> havoc
        | "output" expr -> output
        | "return" expr -> give
        | "while" expr "do" block -> loop
        | conditional
conditional: "if" expr "then" block ["else" block]
arguments: expr ("," expr)*
?expr: conjunction | expr OR conjunction -> binary
?conjunction: negation | conjunction AND negation -> binary
?negation: sum | "not" negation -> negate | sum COMPARISON sum -> binary
?sum: product | sum ADD product -> binary
?product: unary | product MULTIPLY unary -> binary
?unary: ADD unary -> minus
      | NUMBER -> number
      | TRUTH -> truth
      | NAME [RUN] -> variable
      | NAME [RUN] "[" expr "]" -> cell
      | NAME "(" [arguments] ")" -> apply
      | "(" expr ")"
LABEL.2: /(public|secret|local)\b/
RELATION.2: /(declassify|requires|ensures)\b/
TRUTH.2: /(true|false)\b/
OR: "or"
AND: "and"
ARRAY: "[]"
RUN: /@[12]/
COMPARISON: /[<>!]=|[<>=]/
ADD: /[+-]/
MULTIPLY: /[*%]|\/(?!\/)/
NUMBER: /\d+/
NAME: /[A-Za-z_]\w*/
%ignore /\s+|\/\/.*/
"""
PARSER = Lark(GRAMMAR, parser="lalr")


class Inexpressible(Exception):
    """The peer has no way to state this."""


def parts(node: Node) -> list[Any]:
    return list(node.children)


@dataclass
class Procedure:
    params: list[str]
    locals: list[str]
    body: Node


@dataclass
class Program:
    body: list[Node] = field(default_factory=list)
    procs: dict[str, Procedure] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    relations: dict[str, list[Node]] = field(default_factory=dict)
    arrays: set[str] = field(default_factory=set)
    names: list[str] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)

    def inputs(self) -> list[str]:
        return [name for name in self.names if self.labels.get(name) != "local"]

    def labelled(self, label: str) -> list[str]:
        return [name for name in self.names if self.labels.get(name) == label]


def listed(names: Node | None) -> list[str]:
    return [str(parts(name)[0]) for name in parts(names)] if names else []


def parse(text: str) -> Program:
    program = Program()
    for item in parts(PARSER.parse(text)):
        own: list[str] = []
        if item.data == "declare":
            program.labels.update(dict.fromkeys(listed(parts(item)[1]), str(parts(item)[0])))
        elif item.data == "relation":
            program.relations.setdefault(str(parts(item)[0]), []).append(parts(item)[1])
        elif item.data == "proc":
            title, params, local, body = parts(item)
            program.procs[str(title)] = Procedure(listed(params), listed(local), body)
            own = listed(params) + listed(local)
        else:
            program.body.append(item)
        for node in item.iter_subtrees_topdown():
            program.kinds.add(str(node.data))
            if node.data in ("name", "assign", "store", "havoc", "variable", "cell"):
                name = str(parts(node)[0])
                program.names += [name] * (name not in own and name not in program.names)
                if node.data in ("store", "cell") or "[]" in parts(node):
                    program.arrays.add(name)
    return program


@dataclass
class Problem:
    """Two programs, what starts equal, and what must end so."""

    programs: tuple[Program, Program]
    shared: list[str]
    observed: list[str]
    observe: str
    relations: dict[str, list[Node]]

    def has_output(self) -> bool:
        return any("output" in program.kinds for program in self.programs)


def directive(text: str, name: str) -> str:
    prefix = f"// {name}: "
    return next((line[len(prefix) :] for line in text.splitlines() if line.startswith(prefix)), "")


def problem(path: Path) -> Problem:
    text = path.read_text()
    words = shlex.split(directive(text, "flags"))
    flags = dict(zip(words[::2], words[1::2]))
    first, observe = parse(text), flags.get("--observe", "values")
    if not directive(text, "compare"):
        public = first.labelled("public")
        if not public:
            unlabelled = [name for name in first.names if name not in first.labels]
            public = unlabelled if first.labelled("secret") else [name for name in unlabelled if name == "low"]
        return Problem((first, first), public, public, observe, first.relations)
    second = parse(path.with_name(directive(text, "compare")).read_text())
    header = "".join(f"{flag[2:]} {flags[flag]};" for flag in ("--requires", "--ensures") if flag in flags)
    relations = parse(header).relations
    common = [name for name in first.inputs() if name in second.inputs()]
    observed = first.labelled("public") or common
    return Problem((first, second), [] if "requires" in relations else common, observed, observe, relations)
