"""`cacheopt solve` and `cacheopt certify`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cacheopt.cli import console, host
from cacheopt.cli.options import (
    HeldOutOptions,
    InstanceOptions,
    Json,
    LogArguments,
    Out,
    ProblemOptions,
    SearchOptions,
    grouped,
)
from cacheopt.cli.progress import live_progress
from cacheopt.settings import Settings, key_values

if TYPE_CHECKING:
    from cacheopt.result import Result

METHODS = (
    "auto, exact, greedy, random, lp-pipage, l-method, continuous-greedy, decomposition, ipopt, lbsb, "
    "convex-relaxation, greedy1, greedy2, gcfw, gradient-projection or cost-greedy."
)
Certificate = Annotated[bool, typer.Option("--certificate", help="Add a proof of the bound that `verify` can check.")]
Current = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Today's placement: compare with it, and list the changes.")
]
PARTS_WITH_A_LOG = 3  # of the limits: the plan for the held-out requests gets one
ROWS_SHOWN = 5
SCORES_SHOWN = 24


@grouped
def solve(
    source: InstanceOptions,
    variant: ProblemOptions,
    search: SearchOptions,
    recorded: LogArguments,
    testing: HeldOutOptions,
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
    current: Current = None,
    certificate: Certificate = False,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find a solution and a bound on the optimum."""
    import cacheopt as co
    from cacheopt.io.solutions import read_solution_tables
    from cacheopt.search.methods import method_for

    log = recorded.files()
    testing.check(log)
    source.guard(out, variant.problem, start, current, *(file.path for file in log))
    problem = variant.on(source.load())
    options = key_values(option, "--option")
    if start is not None:
        whole = method in ("auto", "decomposition")
        tables = read_solution_tables(start, **source.reading)
        options["start"] = tables if whole else tables["placement"]
    method_for(problem, method).check_options(options)
    held_out = {}
    if log:
        settings = Settings(seed=source.seed, **search.keywords()).divided(PARTS_WITH_A_LOG)
        held_out = testing.measure(problem, method, options, log, source.reading | recorded.reading, settings)
    with live_progress(problem.units) as progress:
        result = co.solve(
            problem,
            method,
            seed=source.seed,
            progress=progress,
            certificate=certificate,
            current=current and read_solution_tables(current, **source.reading)["placement"],
            checkpoint=out,
            **search.keywords(),
            **options,
        )
        if price_of_fairness and result.objective is not None and result.reason != "interrupted":
            least, most = co.price_of_fairness(problem, result, **search.limits)
            result = replace(
                result, details=result.details | {"price_of_fairness": least, "price_of_fairness_at_most": most}
            )
    _conclude(replace(result, held_out=held_out), out, json)


@grouped
def certify(
    source: InstanceOptions,
    variant: ProblemOptions,
    search: SearchOptions,
    solution: Annotated[Path, typer.Option(metavar="PATH", help="A result folder or a placement table.")],
    current: Current = None,
    certificate: Certificate = False,
    out: Out = None,
    json: Json = False,
) -> None:
    """Say how far your own solution is from optimal, or which limit it breaks."""
    import cacheopt as co
    from cacheopt.io.solutions import read_solution_tables

    source.guard(out, variant.problem, solution, current)
    problem = variant.on(source.load())
    yours = read_solution_tables(solution, **source.reading)
    with live_progress(problem.units) as progress:
        result = co.certify(
            problem,
            yours,
            seed=source.seed,
            progress=progress,
            certificate=certificate,
            current=current and read_solution_tables(current, **source.reading)["placement"],
            **search.keywords(),
        )
    _conclude(result, out, json)


def _conclude(result: "Result", out: Path | None, as_json: bool) -> None:
    from cacheopt.io import result_json, write

    try:
        if out is not None:
            host.save(partial(write, result), out, partial(result.placement.to_csv, index=False))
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
    from cacheopt.report.digests import best_prices, changes_by_node, size_in_words
    from cacheopt.report.honesty import (
        FOR_PINNED,
        HELD_OUT_COLUMNS,
        TO_MEASURE,
        held_out_rows,
        held_out_title,
        held_out_verdict,
    )

    if result.held_out:
        console.print_table(held_out_title(result), [name.lower() for name in HELD_OUT_COLUMNS], held_out_rows(result))
        console.say(held_out_verdict(result))
    title = f"{result.problem} on {result.instance} by {result.method}"
    console.print_facts(title, [*result.summary(), ("time", f"{result.seconds:.2f} s")])
    if result.from_log and result.objective is not None and not result.held_out:
        console.say(TO_MEASURE)
    if result.limits is not None and len(top := result.limits[result.limits["price"] > 0].head(ROWS_SHOWN)):
        rows = [[limit, per, result.spelt(price, digits=6)] for limit, price, per in top.to_numpy()]
        console.print_table("What the limits cost", ["limit", "for one", "price"], rows, text_columns=2)
    if (scores := result.scores) is not None:
        rows = [[label, *(f"{value:,.8g}" for value in rest)] for label, *rest in scores.head(SCORES_SHOWN).to_numpy()]
        console.print_table(f"{len(scores):,} {scores.columns[0]}s", list(scores), rows, text_columns=1)
    if (changes := result.changes) is not None and len(changes):
        by_node = changes_by_node(changes)
        rows = [
            [node, f"{fetched:,}", size_in_words(result, size_in), f"{dropped:,}", size_in_words(result, size_out)]
            for node, fetched, size_in, dropped, size_out in by_node.head(ROWS_SHOWN).itertuples(index=False)
        ]
        console.print_table("Where most is fetched", ["node", "fetch", "size", "drop", "size"], rows)
    for what, table, names in (("cache", result.caches, ["node"]), ("capacity", result.links, ["source", "target"])):
        if table is not None and "period" not in table:
            per, top = best_prices(result, table, ROWS_SHOWN)
            rows = [
                [*row[:-1], result.spelt(row[-1], digits=6)] for row in top.reindex(columns=[*names, "price"]).values
            ]
            if rows:
                heading = f"Where one more {per} of {what} pays most"
                console.print_table(heading, [*names, "price"], rows, text_columns=len(names))
                if what == "cache" and result.from_log:
                    console.say(FOR_PINNED)
    if (caches := result.caches) is not None and "rent" in caches and "period" not in caches and caches["rent"].any():
        top = caches[caches["stored"] > 1e-7 * caches["stored"].max()].nlargest(ROWS_SHOWN, "stored")
        rows = [
            [node, result.spelt(stored, "size", 6), f"{rent:,.6g}"]
            for node, stored, rent in top[["node", "stored", "rent"]].to_numpy()
        ]
        console.print_table("The largest caches to rent", ["node", "stored", "rent"], rows)
