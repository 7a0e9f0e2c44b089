"""Results go to standard output; warnings and notes to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qnsym import escaping
from qnsym.cli.options import Format

if TYPE_CHECKING:
    from qnsym.result import Result

Rows = Sequence[Mapping[str, Any]]
_MOST_BOXED_ROWS = 2000  # Rich takes a millisecond for each


def tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        print(f"{kind}: {escaping.terminal(message)}", file=sys.stderr)


def line(text: str) -> None:
    print(escaping.terminal(text))


def table(rows: Rows, digits: int = 6) -> None:
    """No cell is ever cut short or wrapped, whatever the terminal's width."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from qnsym.files.records import columns_of, is_text, shown

    columns = columns_of(rows)
    cells = [[escaping.terminal(shown(row.get(key), digits)) for key in columns] for row in rows]
    if len(rows) > _MOST_BOXED_ROWS:
        print("\n".join("\t".join(row) for row in [columns, *cells]))
        return
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for key in columns:
        grid.add_column(Text(key.replace("_", " ")), justify="left" if is_text(rows, key) else "right", no_wrap=True)
    for row in cells:
        grid.add_row(*map(Text, row))
    Console(width=100_000).print(grid)
    print()


def formatted(output: Format, rows: Rows, whole: Any = None) -> bool:
    """Print in a format for programs, if one was asked for. `whole` is the JSON, where it is more than the rows."""
    from qnsym.files.records import csv_text, latex_text

    if output == Format.json:
        print(json.dumps(rows if whole is None else whole, indent=2))
    elif output != Format.table:
        print(csv_text(rows) if output == Format.csv else latex_text(rows), end="")
    return output != Format.table


def result_tables(result: "Result") -> None:
    network, widths = result.network, result.half_widths
    effort = f", {result.iterations} iterations, residual {result.residual:.1e}" if result.backend else ""
    line(f"{network.name}" if network.name else "model")
    line(f"method: {result.method}" + (f" ({result.backend}{effort})" if result.backend else ""))
    print()
    classes = []
    for r, name in enumerate(network.classes):
        row: dict[str, Any] = {
            "class": name,
            "population": "open" if network.is_open[r] else int(network.population[r]),
        }
        for key in ("throughput", "response_time"):
            row |= {key: float(getattr(result, key)[r])} | ({f"+- {key}": float(widths[key][r])} if widths else {})
        classes.append(row)
    table(classes)
    stations, bottleneck = [], result.bottleneck
    by_station = {key: values for key, values in result.reported.items() if values.shape == (len(network.stations),)}
    for k, name in enumerate(network.stations):
        row = {"station": name, "servers": "delay" if network.delay[k] else int(network.servers[k])}
        row |= {key: float(getattr(result, key)[k].sum()) for key in ("utilization", "queue_length")}
        row |= {"residence_time": float(result.residence_time[k, 0])} if len(network.classes) == 1 else {}
        row |= {key: float(values[k]) for key, values in by_station.items()}
        stations.append(row | {" ": "<- bottleneck" if name == bottleneck else ""})
    table(stations)
    if len(network.classes) > 1:
        kept = ("station", "class", "utilization", "queue_length", "residence_time")
        table(
            [{key: row[key] for key in kept} for row in result.rows() if row["residence_time"]] or [dict.fromkeys(kept)]
        )
