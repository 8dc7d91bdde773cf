"""`cacheopt verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cacheopt.cli import console
from cacheopt.cli.options import InstanceOptions, Json, grouped

if TYPE_CHECKING:
    from cacheopt.instance import Instance
    from cacheopt.models.problem import Problem
    from cacheopt.search.certificate import Verdict

EXPECT = "Refuse any other problem than this: a name such as gain, a .toml problem file, or a digest."
DIGEST_LENGTH = 64


@grouped
def verify(
    source: InstanceOptions,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result that was written with --certificate.")],
    expect: Annotated[str | None, typer.Option(metavar="P", help=EXPECT)] = None,
    json: Json = False,
) -> None:
    """Check a result and its certificate in exact arithmetic, without a solver."""
    import cacheopt as co

    net = source.load()
    verdict = co.verify(net, folder, expect=_expected(expect, net))
    if json:
        console.print_json(asdict(verdict))
    else:
        console.print_facts("verified" if verdict.verified else f"not verified: {verdict.reason}", _facts(verdict))
    raise typer.Exit(0 if verdict.verified else console.NOT_VERIFIED)


def _expected(given: str | None, net: "Instance") -> "Problem | str | None":
    from cacheopt.search.problem_file import named_problem

    is_digest = given is not None and len(given) == DIGEST_LENGTH and given.isalnum()
    return given if given is None or is_digest else named_problem(given, net)


def _facts(verdict: "Verdict") -> list[tuple[str, str]]:
    facts = {
        "problem": verdict.problem,
        "digest": verdict.digest,
        "proven": verdict.proven,
        "objective": None if verdict.objective is None else f"{verdict.objective:,.10g}",
        "bound": None if verdict.bound is None else f"{verdict.bound:,.10g}",
        "gap": None if verdict.gap is None else f"{verdict.gap:.4%}",
        "unchecked": ", ".join(verdict.unchecked or ()),
    }
    return [(label, text) for label, text in facts.items() if text]
