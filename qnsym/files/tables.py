"""CSV and xlsx files as records under a header, however they were saved."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qnsym import escaping
from qnsym.errors import ModelError, unknown
from qnsym.files.records import as_rows
from qnsym.files.text import MOST_BYTES, AnyPath, read_bytes, read_text
from qnsym.network.document import keyword

MOST_ROWS, MOST_COLUMNS, MOST_TITLE_ROWS = 1_000_000, 200, 100
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(inf|infinity|nan)", re.IGNORECASE | re.ASCII)
# 1,234 and 1.234 may be a thousand or about one.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPACES = re.compile(r"(?<=\d)[ '\u00a0\u202f](?=\d{3}(\D|$))")

Row = Sequence[Any]


@dataclass
class Table:
    """`records` pairs each row's number with its filled cells, by column."""

    records: list[tuple[int, dict[str, Any]]]
    decimal_marks: set[str]  # those that the file is known to use

    def number(self, row: int, column: str, cell: Any) -> float:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell
        text, place = _SPACES.sub("", str(cell).replace("\u2212", "-")), f"row {row}, column {column!r}"
        if (grouped := _GROUPED.fullmatch(text)) and self.decimal_marks != {grouped[1]}:
            readings = f"{text.replace(grouped[1], '')} or {text.replace(',', '.')}"
            raise ModelError(f"{place}: {text} could mean {readings}; use one decimal mark and no thousands marks")
        if re.fullmatch(r"\d{1,3}(\.\d{3})+,\d+|\d{1,3}(,\d{3})+\.\d+", text):
            text = text.replace(min(".,", key=text.index), "")
        if not _NUMBER.fullmatch(text := text.replace(",", ".")):
            raise ModelError(f"{place} holds {str(cell)[:40]!r}; write a plain number, with no unit")
        return float(text)


def read_table(path: AnyPath, required: str, columns: Sequence[str], text_columns: Sequence[str]) -> Table:
    """The header is the first row with the column `required`; rows above it are a title."""
    candidates = _sheets(path) if Path(path).suffix.lower() in (".xlsx", ".xlsm") else _splittings(read_text(path))
    found = [
        (mark, rows, start) for mark, rows in candidates if (start := _header_row(rows, required, columns)) is not None
    ]
    if not found:
        raise ModelError(f"found no header row; it needs the column {required!r} and others from: {', '.join(columns)}")
    if len(found) > 1 and not found[0][0]:
        raise ModelError(f"{len(found)} sheets have a column {required!r}; keep one of them")
    mark, rows, start = found[0]
    header = _header(rows[start], columns)
    records = []
    for number, row in enumerate(rows[start + 1 :], start=start + 2):
        cells = {n: cell for n, raw in enumerate(row) if (cell := _cleaned(raw, bool(mark))) is not None}
        if stray := [cell for n, cell in cells.items() if n >= len(header) or not header[n]]:
            hint = "; a decimal comma needs quotes, or semicolons between the columns" if mark == "," else ""
            raise ModelError(f"row {number}: {str(stray[0])[:40]!r} stands under no heading{hint}")
        if record := {header[n]: cell for n, cell in cells.items() if header[n] not in ("note", "notes", "comment")}:
            records.append((number, record))
    texts = [c for _, record in records for key, c in record.items() if key not in text_columns and isinstance(c, str)]
    used = {max(".,", key=text.rfind) for text in texts if re.search("[.,]", text) and not _GROUPED.fullmatch(text)}
    return Table(records, used or {{";": ",", "": "."}.get(mark, ".")})


def _cleaned(cell: Any, is_csv: bool) -> Any:
    """In a CSV file, an apostrophe before a formula's first sign only marks it as text."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().strip("\u200b\ufeff")
    return (text[1:] if is_csv and text.startswith("'") and escaping.cell(text[1:]) == text else text) or None


def _header_row(rows: Sequence[Row], required: str, columns: Sequence[str]) -> int | None:
    for number, row in enumerate(rows[:MOST_TITLE_ROWS]):
        words = [keyword(cell) for cell in row if cell is not None]
        if (required in words and len(list(filter(None, words))) > 1) or len(set(words) & set(columns)) > 2:
            return number
    return None


def _header(row: Row, columns: Sequence[str]) -> list[str]:
    header = ["" if cell is None else keyword(cell) for cell in row]
    for cell, word in zip(row, header, strict=True):
        if word and word not in (*columns, "note", "notes", "comment"):
            raise ModelError(f"header: {unknown('column', str(cell).strip(), [*columns, 'notes'])}")
        if word and header.count(word) > 1:
            raise ModelError(f"header: the column {word!r} appears twice; keep one")
    return header


def _limited(rows: Iterable[Row]) -> list[Row]:
    kept: list[Row] = []
    for row in rows:
        if len(kept) == MOST_ROWS:
            raise ModelError(f"the table has more than the limit of {MOST_ROWS:,} rows")
        kept.append(row)
    return kept


def _splittings(text: str) -> Iterator[tuple[str, list[Row]]]:
    for mark in (mark for mark in ";\t,|" if mark in text):
        try:
            yield mark, _limited(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=mark != "\t"))
        except csv.Error as error:
            raise ModelError(f"not valid CSV: {error}; look for a quote that is not closed") from None


def _sheets(path: AnyPath) -> list[tuple[str, list[Row]]]:
    import openpyxl

    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MOST_BYTES:
                raise ModelError(f"the workbook unpacks to more than the limit of {4 * MOST_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=flag) for flag in (True, False)
            ]
            return [("", _values(*pair)) for pair in zip(*(book.worksheets for book in books), strict=True)]
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere inside the library
        raise ModelError(f"not a readable xlsx workbook ({str(error)[:80]}); save it again as .xlsx or CSV") from None


def _values(values: Any, formulas: Any) -> list[Row]:
    """A formula that was never calculated has no value; its text stands in, so that it cannot pass for a blank."""
    sheets = []
    for sheet in (values, formulas):
        sheet.reset_dimensions()
        sheets.append(_limited(row[:MOST_COLUMNS] for row in sheet.iter_rows(values_only=True)))
    return [[f if v is None else v for v, f in zip(*pair, strict=True)] for pair in zip(*sheets, strict=True)]


def xlsx_bytes(records: Sequence[Mapping[str, Any]]) -> bytes:
    import openpyxl

    book, output = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    for number, row in enumerate(as_rows(records), start=1):
        for column, value in enumerate(row, start=1):
            cell = sheet.cell(number, column, escaping.terminal(value) if isinstance(value, str) else value)
            cell.data_type = "s" if isinstance(value, str) else "n"  # text is never a formula
    book.save(output)
    return output.getvalue()
