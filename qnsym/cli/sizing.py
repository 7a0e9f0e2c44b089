"""The command that chooses server counts."""

from typing import Annotated, Any

from typer import Option

import qnsym
from qnsym.cli import options, output
from qnsym.cli.options import Format
from qnsym.errors import ModelError

Items = list[str] | None


def size(
    model: options.Model,
    throughput: Annotated[
        Items, Option(help="CLASS=RATE to reach. Here and below, a bare number stands for all.")
    ] = None,
    response_time: Annotated[Items, Option(help="CLASS=TIME not to exceed.")] = None,
    utilization: Annotated[Items, Option(help="STATION=SHARE not to exceed.")] = None,
    cost: Annotated[Items, Option(help="STATION=COST of one server; 1 by default.")] = None,
    budget: Annotated[float | None, Option(help="Find the most throughput for this cost.")] = None,
    weight: Annotated[Items, Option(help="CLASS=WEIGHT in the total throughput; 1 by default.")] = None,
    min_servers: Annotated[Items, Option(help="STATION=COUNT at least.")] = None,
    max_servers: Annotated[Items, Option(help="STATION=COUNT at most.")] = None,
    fixed: Annotated[Items, Option(help="A STATION that keeps the model's servers.")] = None,
    population_cost: Annotated[
        Items, Option(help="CLASS=COST of one job, which makes its population a decision.")
    ] = None,
    max_population: Annotated[Items, Option(help="CLASS=COUNT at most.")] = None,
    frontier: Annotated[bool, Option("--frontier", help="List the best plan for every cost.")] = False,
    method: options.Method = "auto",
    closure: options.Closure = None,
    depth: options.Depth = None,
    constants: options.Constants = None,
    time_limit: Annotated[float, Option(help="Seconds, after which the best plan so far is returned.")] = 30.0,
    save: Annotated[str | None, Option(help="Write the model with the plan's servers to this file.")] = None,
    plot: options.Plot = None,
    format: options.Output = Format.table,
) -> None:
    """Choose server counts that meet targets at least cost, or give the most throughput for a budget."""
    if (plot and not frontier) or (save and frontier):
        raise ModelError("--plot goes with --frontier, and --save with a single plan")
    network = qnsym.load(model)
    settings = options.method_options(closure, depth, None, None, constants)
    settings |= {"budget": budget, "fixed": fixed, "method": method, "time_limit": time_limit}
    of_classes = {"throughput": throughput, "response_time": response_time, "weights": weight}
    of_classes |= {"population_cost": population_cost, "max_population": max_population}
    of_stations = {"utilization": utilization, "cost": cost, "min_servers": min_servers, "max_servers": max_servers}
    for items, names in ((of_classes, network.classes), (of_stations, network.stations)):
        settings |= {
            key: options.numbers_by_name(f"--{key.replace('_', '-')}", texts, names) for key, texts in items.items()
        }
    with options.naming(model):
        found: Any = (qnsym.frontier if frontier else qnsym.size)(network, **settings)
    if not output.formatted(format, found.rows(), None if frontier else found.to_dict()):
        output.table(found.rows()) if frontier else _show(found)
    output.tell("warning", found.warnings + (qnsym.save(found.network, save) if save else []))
    if plot:
        from qnsym import plots

        plots.save(plots.frontier(found), plot)


def _show(plan: Any) -> None:
    bound = "" if plan.proven else f"; no plan costs less than {plan.lower_bound:g} (gap {plan.gap:.1%})"
    output.line(f"cost {plan.cost:g}, {'proven' if plan.proven else 'not proven'}: {plan.basis}{bound}")
    print()
    output.table(
        [row | {" ": "<- bottleneck" if row["station"] == plan.result.bottleneck else ""} for row in plan.rows()]
    )
    output.table(plan.class_rows())
    if plan.neighbours:
        output.line("With one server more or fewer:")
        output.table([row | {"change": f"{row['change']:+d}"} for row in plan.neighbours])
