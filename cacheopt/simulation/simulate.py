"""Run a policy, or replay a solution, request by request."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cacheopt.clock import Clock
from cacheopt.errors import InputError, UnsupportedError, require_choice, require_number
from cacheopt.instance import Instance
from cacheopt.io.reading import Reading
from cacheopt.models.problem import Problem
from cacheopt.simulation.caches import Setting, positive
from cacheopt.simulation.catalog import REPLAY, Plan
from cacheopt.simulation.outcome import Simulation

LOG_OPTIONS = ("format", "time_format")
TABLE_OPTIONS = ("encoding", "decimal", "delimiter", "columns")
MOST_SAMPLES = 1_000_000


def simulate(
    subject: Instance | Problem,
    policy: Any = "lru",
    *,
    duration: float | None = None,
    warm_up: float = 0.0,
    seed: int = 0,
    demand: Any = None,
    log: Any = None,
    reading: Mapping[str, Any] | None = None,
    queues: bool | None = None,
    samples: int = 200,
    time_limit: float | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Simulation:
    """Measure a policy on an instance; given a problem, measure its objective too. `options` go to the policy.

    `policy` is a name, a subclass of Policy, or a Result or placement to replay. Requests are Poisson
    at the instance's rates, unless `demand` changes those over time or `log` replaces them; `reading`
    holds `read_log`'s options for their files. `warm_up` is the part of `duration` that is not measured,
    and the rest is cut into `samples` windows. `progress` is called with the share that is done.
    After `time_limit` seconds, or on Ctrl-C, the result has what was measured so far.
    """
    # These load Numba, which merely naming this function should not.
    from cacheopt.simulation import assemble
    from cacheopt.simulation.demand.poisson import poisson
    from cacheopt.simulation.demand.recorded import Recorded
    from cacheopt.simulation.demand.stream import Demand
    from cacheopt.simulation.engine import Engine
    from cacheopt.simulation.meter import Meter
    from cacheopt.simulation.policies.replay import playable
    from cacheopt.simulation.record import Record

    clock = Clock(np.inf if time_limit in (None, np.inf) else require_number("time_limit", time_limit))
    seed, warm_up = int(require_number("seed", seed, whole=True)), require_number("warm_up", warm_up)
    samples = int(require_number("samples", samples, least=1, most=MOST_SAMPLES, whole=True))
    duration = None if duration is None else positive("duration", duration)
    plan = Plan.of(policy, options)
    net, problem = assemble.problem_for(subject, plan)
    solution = playable(net, policy, problem) if plan.entry is REPLAY else None
    if len(net.stranded) and (solution is None or solution.ways is None):
        raise UnsupportedError(
            f"{net.describe_request(net.stranded[0])} has no server, so only a result with routes can be replayed"
        )
    tables, logs = _reading(reading or {})
    source: Demand
    if log is None:
        duration = duration or assemble.default_duration(net, plan)
        source = poisson(net, demand, duration, tables)
    elif demand is None:
        source = Recorded(net, log, duration, tables, logs)
        net, duration = source.net, source.duration
    else:
        raise InputError("give either a log or a demand, not both")
    edges = assemble.window_edges(duration, warm_up, samples)

    own, shared = np.random.default_rng(seed).spawn(2)
    setting = Setting(net, problem, duration, own)
    caches = assemble.build_caches(plan, setting, solution)
    meter = Meter(net, problem, assemble.build_queues(setting, queues))
    record, report = Record(meter, warm_up, samples), progress or (lambda _: None)
    fractional = problem is not None and not problem.integer
    engine = Engine(caches, source, meter, fractional, clock, shared, lambda now: report(now / edges[-1]))
    with clock.catching_interrupts():
        for end, sums in engine.windows(edges):
            record.add(end, sums)
        notes = [*source.notes, *caches.notes, *meter.notes(record.total())]
        if not record.measured:
            notes.append("it stopped during the warm-up, so the figures are those of the warm-up")
        return Simulation(
            instance=net.name,
            policy=plan.name,
            options=dict(options),
            problem=None if problem is None or meter.objective is None else problem.name,
            seed=seed,
            duration=float(engine.now),
            warm_up=warm_up if record.measured else 0.0,
            requests=int(record.total()["asked"].sum()),
            hits=int(record.total()["hits"]),
            stopped=engine.stopped,
            notes=tuple(notes),
            details=caches.details(),
            summary=record.summary(),
            history=record.history(),
            links=record.links(),
            link_history=record.link_history(),
            placement=caches.content().frame(net),
            seconds=clock.elapsed,
        )


def _reading(options: Mapping[str, Any]) -> tuple[Reading, dict[str, Any]]:
    for name in options:
        require_choice("reading option", name, LOG_OPTIONS + TABLE_OPTIONS)
    logs = {name: options[name] for name in LOG_OPTIONS if options.get(name) is not None}
    return Reading.of(*map(options.get, TABLE_OPTIONS)), logs
