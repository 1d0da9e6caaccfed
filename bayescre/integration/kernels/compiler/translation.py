"""From a kernel's Python source to LLVM's instructions, which do what Python does. Anything else is a TypeError.

A kernel may assign, index, branch, loop over a ``range`` or ``while``, and return. Its annotations give the kinds of
its arguments and result, and a variable keeps the kind of its first value, to which later ones are widened. Globals are
read once, here. An unmarked function of the kernels also runs here, on symbolic values, which unrolls its loops.

What cannot be checked until a kernel runs is not checked, and its author must rule it out:

- Integers have 64 bits and can overflow. Beyond 2**53 they are rounded when compared with, or widened to, a float.
- An index must lie within its array. A negative one does not count from the end.
- Where Python raises, as in dividing by zero, ``math.log(0)`` or an overflow, the result is IEEE's infinity or NaN.
  ``int`` of those is undefined.

On Lanes a product and a sum may be fused, and so rounded once.
"""

from __future__ import annotations

import ast
import builtins
import inspect
import math
import operator
import textwrap
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir

from bayescre.integration.kernels.compiler.kinds import Signature, from_leaves, inferred, leaf_types, paired, to_leaves
from bayescre.integration.kernels.compiler.values import Real, Value, Whole, on_stack, stored, truth, writer

ENTRY = "entry"
_KERNELS = "bayescre.integration.kernels."
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow, ast.USub: operator.neg,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.Not: lambda x: truth(x) == 0,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge, ast.Eq: operator.eq,
    ast.NotEq: operator.ne, ast.In: lambda x, options: reduce(operator.or_, (x == option for option in options)),
}  # fmt: skip


def _select(condition: Any, yes: Any, no: Any) -> Any:
    kind = inferred(yes, no)
    return kind(writer.get().select(truth(condition).code, kind.of(yes), kind.of(no)))


# The functions of Python's that a kernel may call, and what they do to a value that is not a constant.
_AT_RUN_TIME: dict[Any, Callable[..., Any]] = {
    abs: abs,
    int: lambda x: Whole(writer.get().fptosi(x.code, Whole.llvm) if type(x) is Real else Whole.of(x)),
    min: lambda x, y: _select(y < x, y, x),
    max: lambda x, y: _select(y > x, y, x),
    math.isfinite: lambda x: abs(Real(Real.of(x))) < math.inf,
    math.sqrt: lambda x: Real(Real.of(x)).intrinsic("sqrt"),
    **{getattr(math, name): partial(Real.from_c, name) for name in ("exp", "log", "log1p", "tanh")},
}


class Part:
    """A function that kernels call."""

    def __init__(self, function: Callable[..., Any], attribute: str | None = None) -> None:
        self.function, self._attribute = function, attribute

    @cached_property
    def signature(self) -> Signature:
        return Signature(self.function)

    @cached_property
    def tree(self) -> Any:
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(self.function))).body[0]
        if getattr(tree, "name", None) != self.function.__name__:
            raise RuntimeError("bayescre's files changed after it was imported. Start Python again.")
        return tree

    def __call__(self, *arguments: Any) -> Any:
        module, name = writer.get().module, f"{self.function.__name__}.{id(self)}"  # names can repeat
        if name not in module.globals:
            self.write(module, name).linkage = "internal"
        return self.signature.call(module.globals[name], arguments)

    def write(self, module: Any, name: str) -> Any:
        function = ir.Function(module, self.signature.llvm, name)
        for attribute in filter(None, ("nounwind", self._attribute)):
            function.attributes.add(attribute)
        token = writer.set(ir.IRBuilder(function.append_basic_block()))
        try:
            _Body(self, function).write()
        finally:
            writer.reset(token)
        return function


def translate(function: Callable[..., Any]) -> str:
    """A module's text, with the function as ENTRY."""
    Part(function).write(module := ir.Module(), ENTRY)
    return str(module)


class _Variable:
    """On the stack, from where LLVM moves it to registers."""

    def __init__(self, kind: Any) -> None:
        self._kind, self._slots = kind, list(map(on_stack, leaf_types(kind)))

    def get(self) -> Any:
        return from_leaves(self._kind, map(writer.get().load, self._slots))

    def set(self, value: Any) -> None:
        for leaf, slot in zip(to_leaves(self._kind, value), self._slots):
            writer.get().store(leaf, slot)


class _Body(ast.NodeVisitor):
    """Visiting a statement writes it, and visiting an expression also gives its value."""

    def __init__(self, part: Part, function: Any) -> None:
        self._part, self._builder = part, writer.get()
        self._block, self._loops = function.append_basic_block, list[tuple[Any, Any]]()
        plain, self._variables = part.function, dict[str, _Variable]()
        closure = zip(plain.__code__.co_freevars, (cell.cell_contents for cell in plain.__closure__ or ()))
        self._known = vars(builtins) | plain.__globals__ | dict(closure)
        self._known.update(zip(part.signature.names, from_leaves(part.signature.arguments, iter(function.args))))
        self._unset = set(plain.__code__.co_varnames) - set(part.signature.names)  # on some path to this point

    def write(self) -> None:
        self._builder.position_at_end(first := self._block())
        names = (node for node in ast.walk(self._part.tree) if isinstance(node, ast.Name))
        changed = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        for name in (name for name in self._part.signature.names if name in changed):
            self._assign(ast.Name(name), self._known[name])
        self._statements(self._part.tree.body)
        if not self._builder.block.is_terminated:
            if self._part.signature.result != ():
                raise TypeError(f"{self._part.function.__qualname__} has a result, so it must end with a return.")
            self._part.signature.give_back(())
        ir.IRBuilder(self._builder.function.entry_basic_block).branch(first)

    def _statements(self, statements: list[ast.stmt], then: Any = None) -> None:
        for statement in statements:
            try:
                self.visit(statement)
            except TypeError as error:
                error.add_note(f"In {self._part.function.__qualname__}: {ast.unparse(statement).splitlines()[0]}")
                raise
            if self._builder.block.is_terminated:
                self._unset = set()  # no path leads on from here
                return
        if then is not None:
            self._builder.branch(then)

    def _fork(self, condition: Any) -> tuple[Any, Any]:
        self._builder.cbranch(truth(condition).code, yes := self._block(), no := self._block())
        return yes, no

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for part, own in paired(target.elts, value):
                self._assign(part, own)
        elif isinstance(target, ast.Subscript):
            self._memory(target.value)[self.visit(target.slice)] = value
        elif not isinstance(target, ast.Name):
            self.generic_visit(target)
        elif target.id != "_":
            if target.id not in self._variables:
                self._variables[target.id] = _Variable(inferred(value, value))
            self._variables[target.id].set(value)
            self._unset = self._unset - {target.id}

    def _memory(self, node: ast.expr) -> Any:
        if not isinstance(memory := self.visit(node), Value):
            raise TypeError(f"A kernel cannot change the constant {ast.unparse(node)}.")
        return memory

    def _loop(self, node: ast.For | ast.While, test: Callable[[], Any], begin: Callable[[], None]) -> None:
        if node.orelse:
            raise TypeError("A kernel's loop cannot have an else.")
        self._builder.branch(top := self._block())
        self._builder.position_at_end(top)
        (body, end), unset = self._fork(test()), self._unset
        self._builder.position_at_end(body)
        begin()
        self._loops.append((top, end))
        self._statements(node.body, then=top)
        self._loops.pop()
        self._unset = unset  # the loop may not run at all
        self._builder.position_at_end(end)

    def _choose(self, condition: Any, *options: Callable[[], Any]) -> Any:
        """Only the option that is chosen runs."""
        ends, values, end = [], [], self._block()
        for block, option in zip(self._fork(condition), options):
            self._builder.position_at_end(block)
            values.append(option())
            ends.append(self._builder.block)
        chosen = _Variable(inferred(*values))
        for block, value in zip(ends, values):
            self._builder.position_at_end(block)
            chosen.set(value)
            self._builder.branch(end)
        self._builder.position_at_end(end)
        return chosen.get()

    def generic_visit(self, node: ast.AST) -> Any:
        if type(node) in _OPERATORS:
            return _OPERATORS[type(node)]
        raise TypeError(f"A kernel cannot use {ast.unparse(node) or type(node).__name__}.")

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        if not isinstance(target := node.target, ast.Subscript):
            return self._assign(target, self.visit(node.op)(self.visit(target), self.visit(node.value)))
        memory, index = self._memory(target.value), self.visit(target.slice)
        memory[index] = self.visit(node.op)(memory[index], self.visit(node.value))

    def visit_Return(self, node: ast.Return) -> None:
        self._part.signature.give_back(self.visit(node.value) if node.value else ())

    def visit_If(self, node: ast.If) -> None:
        end, before, after = self._block(), self._unset, set[str]()
        for block, statements in zip(self._fork(self.visit(node.test)), (node.body, node.orelse)):
            self._builder.position_at_end(block)
            self._unset = before
            self._statements(statements, then=end)
            after |= self._unset
        self._unset = after
        self._builder.position_at_end(end)

    def visit_While(self, node: ast.While) -> None:
        self._loop(node, lambda: self.visit(node.test), lambda: None)

    def visit_For(self, node: ast.For) -> None:
        if not isinstance(call := node.iter, ast.Call) or self.visit(call.func) is not range or call.keywords:
            return self.generic_visit(call)
        given, counter = list(map(self.visit, call.args)), _Variable(Whole)
        start, stop, step = {1: (0, *given, 1), 2: (*given, 1)}.get(len(given), given)
        if not isinstance(step, int) or step == 0:
            raise TypeError("The step of a kernel's range must be a constant int, and cannot be zero.")
        within, stop = operator.gt if step < 0 else operator.lt, Whole(Whole.of(stop))

        def begin() -> None:
            self._assign(node.target, now := counter.get())
            counter.set(Whole(self._builder.add(now.code, Whole.of(step), flags=["nsw"])))

        counter.set(start)
        self._loop(node, lambda: within(counter.get(), stop), begin)

    def visit_Continue(self, node: ast.Continue) -> None:
        self._builder.branch(self._loops[-1][0])

    def visit_Break(self, node: ast.Break) -> None:
        self._builder.branch(self._loops[-1][1])

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id in self._unset:
            raise TypeError(f"A kernel cannot read {node.id} where it may be unassigned.")
        return self._variables[node.id].get() if node.id in self._variables else self._known[node.id]

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return getattr(self.visit(node.value), node.attr)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        whole, index = self.visit(node.value), self.visit(node.slice)
        return (stored(whole) if isinstance(whole, np.ndarray) and isinstance(index, Value) else whole)[index]

    def visit_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(map(self.visit, node.elts))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return self.visit(node.op)(self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return self.visit(node.op)(self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) > 1:
            raise TypeError("A kernel cannot chain comparisons. Join them with and.")
        return self.visit(node.ops[0])(self.visit(node.left), self.visit(node.comparators[0]))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        first, rest = self.visit(node.values[0]), ast.BoolOp(node.op, node.values[1:])
        if not rest.values:
            return first
        options = (lambda: self.visit(rest), lambda: first)
        return self._choose(first, *(options if isinstance(node.op, ast.And) else reversed(options)))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self._choose(self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse))

    def visit_Call(self, node: ast.Call) -> Any:
        function, arguments = self.visit(node.func), list[Any]()
        ours = str(getattr(function, "__module__", "")).startswith(_KERNELS) or hasattr(function, "_fields")
        if node.keywords or not (ours or function in _AT_RUN_TIME):  # any other would run now, and only once
            return self.generic_visit(node)
        for argument in node.args:
            arguments += self.visit(argument.value) if isinstance(argument, ast.Starred) else [self.visit(argument)]
        if any(isinstance(argument, Value) for argument in arguments):
            function = _AT_RUN_TIME.get(function, function)
        return function(*arguments)
