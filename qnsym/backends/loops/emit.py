"""The tree of loops as the source of one Python function, `solve`."""

import keyword
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from sympy import Expr

from qnsym.backends.loops.printer import Printer
from qnsym.backends.loops.schedule import Iterate, Loop, Node, walk
from qnsym.backends.loops.storage import Axis, plan_storage
from qnsym.symbolic.algebra import free_indices, nested, nodes
from qnsym.symbolic.operators import If, Sum
from qnsym.symbolic.quantities import Described, Index, Parameter, Variable
from qnsym.symbolic.system import Equation, unique_names

_RESERVED = (
    *keyword.kwlist,
    *(
        "abs",
        "advance",
        "bound",
        "int",
        "len",
        "math",
        "max",
        "min",
        "np",
        "range",
        "real",
        "restart",
        "solve",
        "workspace",
    ),
    *("case", "data", "limit", "most_sweeps", "residual", "residuals", "sweeps", "tolerance", "total"),
)
_ENDINGS = ("_all", "_size", "_mask")
_HEADER = '''\
def solve({arguments}, sweeps, residuals, tolerance, most_sweeps):
    """Solve each case. An argument named *_all has a first axis of cases, or one row for all of them.

    A case has converged if its entry in `residuals` is at most `tolerance`.
    """'''


def emit(body: Sequence[Node], parameters: Sequence[Parameter], outputs: Sequence[Variable]) -> str:
    return _Writer(body, parameters, outputs).source()


class _Writer:
    def __init__(self, body: Sequence[Node], parameters: Sequence[Parameter], outputs: Sequence[Variable]) -> None:
        self.body, self.parameters, self.outputs = body, parameters, outputs
        self.storage = plan_storage(body, outputs)
        self.iterations = [node for node, _ in walk(body) if isinstance(node, Iterate)]
        parts = [part for node, _ in walk(body) if isinstance(node, Equation) for part in (node.target, node.rhs)]
        symbols = [*outputs, *parameters, *(n for part in parts for n in nodes(part) if isinstance(n, Described))]
        # No author's name may look like one that is made up below.
        clashing = [s.name for s in symbols if s.name.endswith(_ENDINGS) or s.name.startswith("fixed_point")]
        self.names = unique_names(symbols, [*_RESERVED, *clashing])
        self.printer = Printer(self.names, self.storage)
        self.lines: list[str] = []
        self.depth = 1

    def source(self) -> str:
        arguments = ", ".join(f"{self.names[quantity]}_all" for quantity in (*self.parameters, *self.outputs))
        with self.block("for case in range(len(residuals)):"):
            for name in (self.names[parameter] for parameter in self.parameters):
                self.line(f"{name} = {name}_all[min(case, len({name}_all) - 1)]")
            for output in self.outputs:
                self.line(f"{self.names[output]} = {self.names[output]}_all[case]" if output.domain else "")
            self.allocate()
            self.line("residual, limit = 0.0, most_sweeps")
            self.nodes(self.body, ())
            for output in self.outputs:
                self.line("" if output.domain else f"{self.names[output]}_all[case] = {self.names[output]}")
            self.line("residuals[case] = residual")
        return "\n".join([_HEADER.format(arguments=arguments), *self.lines, ""])

    def line(self, text: str) -> None:
        if text:
            self.lines.append("    " * self.depth + text)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.line(header)
        self.depth += 1
        yield
        self.depth -= 1

    @contextmanager
    def loops(self, indices: Sequence[Index]) -> Iterator[None]:
        with ExitStack() as stack:
            for index in indices:
                stack.enter_context(self.block(f"for {self.names[index]} in range({self.printer.whole(index.size)}):"))
            yield

    def largest(self, name: str, size: Expr) -> None:
        self.line(f"{name} = 1")
        with self.loops(nested(free_indices(size))):
            self.line(f"{name} = max({name}, {self.printer.whole(size)})")

    def extent(self, axis: Axis) -> str:
        if axis.is_ring:
            return f"{self.names[axis.index]}_mask + 1"
        return (
            f"{self.names[axis.index]}_size" if free_indices(axis.index.size) else self.printer.whole(axis.index.size)
        )

    def shape(self, variable: Variable) -> str:
        extents = [self.extent(axis) for axis in self.storage[variable]]
        return extents[0] if len(extents) == 1 else f"({', '.join(extents)})"

    def allocate(self) -> None:
        axes = [axis for axes in self.storage.values() for axis in axes]
        for index, is_ring in dict.fromkeys((axis.index, axis.is_ring) for axis in axes):
            name = self.names[index]
            if is_ring:
                self.largest(f"{name}_mask", index.window)
                self.line(f"{name}_mask = 2 ** math.frexp(real({name}_mask - 1))[1] - 1  # keep only the latest points")
            elif free_indices(index.size):
                self.largest(f"{name}_size", index.size)
        views = [self.allocate_iteration(n + 1, iteration) for n, iteration in enumerate(self.iterations)]
        for variable, kept in self.storage.items():
            if any(variable in parts for parts in views):
                continue
            if kept and variable not in self.outputs:
                # A guarded read of a place that is not yet written must find a number there.
                fill = "zeros" if any(a.index.is_point or free_indices(a.index.size) for a in kept) else "empty"
                self.line(f"{self.names[variable]} = np.{fill}({self.shape(variable)})")
            elif not kept:
                self.line(f"{self.names[variable]} = real(0)")

    def allocate_iteration(self, number: int, iteration: Iterate) -> list[Variable]:
        """Lay the unknowns end to end in the rows of one workspace."""
        counts = [" * ".join(self.extent(axis) for axis in self.storage[u.guess]) or "1" for u in iteration.unknowns]
        state, offset, views = f"fixed_point{number}", "0", []
        self.line(f"{state}, {state}_state = workspace({' + '.join(counts)})")
        for unknown, count in zip(iteration.unknowns, counts, strict=True):
            end = count if offset == "0" else f"{offset} + {count}"
            span, offset = f"{offset}:{end}", end
            for row, variable in enumerate((unknown.guess, unknown.update, unknown.scale)):
                self.line(f"{self.names[variable]} = {state}[{row}, {span}].reshape({self.view_shape(variable)})")
                views.append(variable)
            bounds = f"{unknown.guess.lower!r}, {unknown.guess.upper!r}".replace("inf", "np.inf")
            self.line(f"bound({state}, {span.replace(':', ', ')}, {bounds}, {unknown.is_positive})")
        for variable in views:
            if not self.storage[variable]:
                self.printer.boxed.add(variable)
        return views

    def view_shape(self, variable: Variable) -> str:
        return self.shape(variable) if self.storage[variable] else "1"

    def nodes(self, body: Sequence[Node], around: tuple[Index, ...], nesting: int = 0) -> None:
        for node in body:
            if isinstance(node, Loop):
                with self.loops([node.index]):
                    self.nodes(node.body, (*around, node.index), nesting)
            elif isinstance(node, Iterate):
                self.iterate(node, around, nesting)
            else:
                self.statement(node, around)

    def statement(self, statement: Equation, around: tuple[Index, ...]) -> None:
        target, rhs = self.printer.doprint(statement.target), statement.rhs
        if not isinstance(rhs, Sum):
            text = self.printer.doprint(rhs)
            text = text[1:-1] if isinstance(rhs, If) else text
            is_plain_number = "[" not in target and rhs.is_number
            self.line(f"{target} = real({text})" if is_plain_number else f"{target} = {text}")
            return
        term, index = self.printer.doprint(rhs.args[0]), rhs.args[1]
        inner = [other for other in nested(statement.target.indices) if other not in around]
        if inner:
            with self.loops(inner):
                self.line(f"{target} = 0.0")
            with self.loops([index, *inner]):
                self.line(f"{target} += {term}")
        else:
            self.line("total = real(0)")
            with self.loops([index]):
                self.line(f"total += {term}")
            self.line(f"{target} = total")

    def iterate(self, iteration: Iterate, around: tuple[Index, ...], nesting: int) -> None:
        state = f"fixed_point{next(n for n, other in enumerate(self.iterations) if other is iteration) + 1}"
        # An inner iteration is solved more tightly, so that the outer one sees a smooth map.
        tolerance = "max(tolerance / 100, 1e-14)" if nesting else "tolerance"
        self.line(f"restart({state}, {state}_state)")
        self.nodes(iteration.before, around, nesting)
        self.line(f"{state}_change, {state}_sweeps = np.inf, 0")
        with self.block(f"while {state}_change > {tolerance} and {state}_sweeps < limit:"):
            self.nodes(iteration.body, around, nesting + 1)
            self.line(f"{state}_change = advance({state}, {state}_state, {tolerance})")
            self.line(f"{state}_sweeps += 1")
        self.line(f"sweeps[case] = max(sweeps[case], {state}_sweeps)")
        self.line(f"residual = np.maximum(residual, {state}_change)")
        with self.block(f"if not {state}_change <= {tolerance}:"):
            self.line("limit = min(limit, 1)  # the case has failed, so finish quickly")
        self.nodes(iteration.after, around, nesting)
