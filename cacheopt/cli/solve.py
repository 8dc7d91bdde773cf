"""`cacheopt solve` and `cacheopt certify`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cacheopt.cli import console
from cacheopt.cli.options import InstanceOptions, Json, Out, ProblemOptions, SearchOptions, grouped
from cacheopt.cli.progress import live_progress
from cacheopt.settings import key_values

if TYPE_CHECKING:
    from cacheopt.result import Result

METHODS = (
    "auto, exact, greedy, random, lp-pipage, l-method, continuous-greedy, decomposition, ipopt, lbsb, "
    "convex-relaxation, greedy1, greedy2, gcfw, gradient-projection or cost-greedy."
)
Certificate = Annotated[bool, typer.Option("--certificate", help="Add a proof of the bound that `verify` can check.")]
ROWS_SHOWN, SCORES_SHOWN = 5, 24


@grouped
def solve(
    source: InstanceOptions,
    variant: ProblemOptions,
    search: SearchOptions,
    method: Annotated[str, typer.Option(metavar="M", help=METHODS)] = "auto",
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="For the method, such as estimator=taylor.")
    ] = None,
    start: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A plan that auto begins from, or copies that greedy and the like add to."),
    ] = None,
    price_of_fairness: Annotated[
        bool, typer.Option("--price-of-fairness", help="Also find the share of caching gain that is given up.")
    ] = False,
    certificate: Certificate = False,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find a solution and a bound on the optimum."""
    import cacheopt as co
    from cacheopt.io.solutions import read_solution_tables
    from cacheopt.solving.methods import method_for

    source.guard(out, variant.problem, start)
    problem = variant.on(source.load())
    options = key_values(option, "--option")
    if start is not None:
        whole = method in ("auto", "decomposition")
        tables = read_solution_tables(start, **source.reading)
        options["start"] = tables if whole else tables["placement"]
    method_for(problem, method).check_options(options)
    with live_progress() as progress:
        result = co.solve(
            problem,
            method,
            seed=source.seed,
            progress=progress,
            certificate=certificate,
            **search.keywords(),
            **options,
        )
        if price_of_fairness and result.objective is not None and result.reason != "interrupted":
            least, most = co.price_of_fairness(problem, result, time_limit=search.time_limit, gap=search.gap)
            result = replace(
                result, details=result.details | {"price_of_fairness": least, "price_of_fairness_at_most": most}
            )
    _conclude(result, out, json)


@grouped
def certify(
    source: InstanceOptions,
    variant: ProblemOptions,
    search: SearchOptions,
    solution: Annotated[Path, typer.Option(metavar="PATH", help="A result folder or a placement table.")],
    certificate: Certificate = False,
    out: Out = None,
    json: Json = False,
) -> None:
    """Say how far your own solution is from optimal, or which limit it breaks."""
    import cacheopt as co
    from cacheopt.io.solutions import read_solution_tables

    source.guard(out, variant.problem, solution)
    problem = variant.on(source.load())
    yours = read_solution_tables(solution, **source.reading)
    with live_progress() as progress:
        result = co.certify(
            problem, yours, seed=source.seed, progress=progress, certificate=certificate, **search.keywords()
        )
    _conclude(result, out, json)


def _conclude(result: "Result", out: Path | None, as_json: bool) -> None:
    from cacheopt.io import result_json, write

    try:
        if out is not None:
            write(result, out)
    finally:  # a full disk must not cost the answer too
        if as_json:
            console.print_json(result_json(result))
        else:
            _print_summary(result)
    if out is not None and not as_json:
        console.say(f"written to {out}")
    if result.reason == "interrupted":
        raise typer.Exit(console.INTERRUPTED)
    raise typer.Exit({"infeasible": console.INFEASIBLE, "unknown": console.NO_SOLUTION}.get(result.status, 0))


def _print_summary(result: "Result") -> None:
    title = f"{result.problem} on {result.instance} by {result.method}"
    console.print_facts(title, [*result.summary(), ("time", f"{result.seconds:.2f} s")])
    if result.limits is not None and len(top := result.limits[result.limits["price"] > 0].head(ROWS_SHOWN)):
        rows = [[limit, per, f"{price:,.6g}"] for limit, price, per in top.to_numpy()]
        console.print_table("What the limits cost", ["limit", "for one", "price"], rows, text_columns=2)
    if (scores := result.scores) is not None:
        rows = [[label, *(f"{value:,.8g}" for value in rest)] for label, *rest in scores.head(SCORES_SHOWN).to_numpy()]
        console.print_table(f"{len(scores):,} {scores.columns[0]}s", list(scores), rows, text_columns=1)
    for heading, table, names, column in (
        ("Where one more unit of cache pays most", result.caches, ["node"], "price"),
        ("Where one more unit of capacity pays most", result.links, ["source", "target"], "price"),
        ("The largest caches to rent", result.caches, ["node"], "rent"),
    ):
        if (
            table is not None
            and column in table
            and "period" not in table
            and (table[column] > 1e-7 * table[column].abs().max()).any()
        ):
            figures = ["stored", "rent"] if column == "rent" else ["price"]
            top = table.nlargest(ROWS_SHOWN, figures[0])
            top = top[top[figures[0]] > 1e-7 * top[figures[0]].max()]
            rows = [
                [*row[: len(names)], *(f"{value:,.6g}" for value in row[len(names) :])]
                for row in top[names + figures].to_numpy()
            ]
            console.print_table(heading, names + figures, rows, text_columns=len(names))
