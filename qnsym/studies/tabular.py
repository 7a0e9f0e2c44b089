"""A table of records, in each form that a researcher needs."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from qnsym.files.records import csv_text, latex_text, shown

if TYPE_CHECKING:
    import pandas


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
        return latex_text(self.rows())

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, max_rows=60, float_format=shown)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=60, classes="tex2jax_ignore mathjax_ignore")
