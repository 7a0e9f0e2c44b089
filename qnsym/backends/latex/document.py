"""Systems and derivations as a LaTeX fragment, or as a whole document."""

from collections.abc import Iterable, Mapping, Sequence

from sympy import Expr, Float

from qnsym import escaping
from qnsym.backends.latex.equations import Displays
from qnsym.symbolic.algebra import nested, nodes, unguarded
from qnsym.symbolic.notation import latex_of
from qnsym.symbolic.quantities import Constant, Entry, Index, Level, Variable
from qnsym.symbolic.system import Step

# \fitted is a last resort: it shrinks a display whose width was guessed too small.
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage[textwidth=17cm,textheight=25cm]{geometry}
\usepackage{lmodern,amsmath,graphicx,booktabs}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\raggedright
\newsavebox{\fittedbox}
\newcommand{\fitted}[1]{\sbox{\fittedbox}{$\displaystyle #1$}%
  \ifdim\wd\fittedbox>\linewidth\resizebox{0.99\linewidth}{!}{\usebox{\fittedbox}}\else\usebox{\fittedbox}\fi}
\begin{document}
"""
_ROWS_TOGETHER = 40


def document(
    title: str, summary: str, sections: Sequence[Step], constants: Mapping[str, float], standalone: bool
) -> str:
    """A title, a notation table for all that the sections use, and the sections. A fragment needs only amsmath."""
    display = Displays(shrink=standalone)
    sides = [side for section in sections for relation in section.relations for side in relation]
    parts = [rf"\section*{{{escaping.latex(title)}}}", escaping.latex(summary)]
    parts += [r"\subsection*{Notation}", *_notation(sides, constants)]
    for section in sections:
        parts += [rf"\subsection*{{{section.title}}}", section.text, display(section.relations)]
    body = "\n\n".join(filter(None, parts)) + "\n"
    return _PREAMBLE + body + "\\end{document}\n" if standalone else body


def _notation(sides: Iterable[Expr], constants: Mapping[str, float]) -> list[str]:
    found = [node for side in sides for node in nodes(unguarded(side))]
    rows: dict[str, str] = {}
    for index in nested(frozenset(node for node in found if isinstance(node, Index))):
        rows.setdefault(latex_of(index), _range(index))
    quantities = {
        (n.quantity.name, n.quantity.doc): n.quantity for n in reversed(found) if isinstance(n, Entry)
    }.values()
    for quantity in sorted(
        quantities, key=lambda q: (isinstance(q, Variable), isinstance(q, Constant), q.name.lower())
    ):
        own = [index for index in quantity.domain if not index.is_point]
        meaning = escaping.latex(quantity.doc)
        if isinstance(quantity, Constant):
            value = latex_of(Float(constants.get(quantity.name, quantity.default)))
            meaning = f"{meaning or 'constant'}: ${value}$"
        if meaning and r"\text{" not in quantity.latex:
            rows.setdefault(latex_of(Entry(quantity.changed(domain=tuple(own)), *own)), meaning)
    lines = [rf"  ${symbol}$ & {meaning} \\" for symbol, meaning in rows.items()]
    chunks = ["\n".join(lines[n : n + _ROWS_TOGETHER]) for n in range(0, len(lines), _ROWS_TOGETHER)]
    head = r"\begin{tabular}{@{}lp{0.7\linewidth}@{}}"
    return [f"{head}\n{chunk}\n\\end{{tabular}}" for chunk in chunks]


def _range(index: Index) -> str:
    if index.is_point:
        return index.doc  # a closure's own LaTeX
    first, last = (0, index.size - 1) if index.level == Level.COUNT else (1, index.size)
    return (f"{escaping.latex(index.doc)}, " if index.doc else "") + rf"${first}, \dots, {latex_of(last)}$"
