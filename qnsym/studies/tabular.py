"""A table of records, in each form that a researcher needs."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from qnsym import escaping
from qnsym.files.tables import csv_text

if TYPE_CHECKING:
    import pandas


def shown(value: Any, digits: int = 4) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "" if value is None else ", ".join(map(str, value)) if isinstance(value, list) else str(value)


class Tabular(ABC):
    @abstractmethod
    def rows(self) -> list[dict[str, Any]]:
        """The records; None stands for a figure that does not exist."""

    def to_frame(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.rows())

    def to_csv(self) -> str:
        return csv_text(self.rows())

    def to_latex(self) -> str:
        """A tabular for the booktabs package."""
        rows = self.rows()
        columns = list(dict.fromkeys(key for row in rows for key in row))
        align = "".join("l" if any(isinstance(row.get(key), str) for row in rows) else "r" for key in columns)
        cells = [[key.replace("_", " ") for key in columns], *([shown(row.get(key), 3) for key in columns] for row in rows)]
        head, *body = (" & ".join(map(escaping.latex, line)).replace("*", "{*}") + r" \\" for line in cells)
        return "\n".join([rf"\begin{{tabular}}{{{align}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule", "\\end{tabular}\n"])

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, max_rows=60, float_format=shown)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=60, classes="tex2jax_ignore mathjax_ignore")
