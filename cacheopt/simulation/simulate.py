"""Run a policy, or replay a solution, request by request."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cacheopt.clock import Clock
from cacheopt.errors import InputError, UnsupportedError, require_number
from cacheopt.instance import Instance
from cacheopt.instance.freshness import states_freshness
from cacheopt.io.logs import LogOptions
from cacheopt.models.problem import Problem
from cacheopt.simulation.caches import positive
from cacheopt.simulation.catalog import REPLAY, Plan
from cacheopt.simulation.outcome import Simulation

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
    from cacheopt.simulation.demand.dating import Expiring
    from cacheopt.simulation.demand.poisson import poisson
    from cacheopt.simulation.demand.stream import Demand
    from cacheopt.simulation.logged import Logged, beside_the_log, disagreements
    from cacheopt.simulation.policies.replay import playable
    from cacheopt.simulation.running import Run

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
    how = LogOptions.of(reading or {})
    source: Demand
    recorded = None
    if log is None:
        duration = duration or assemble.default_duration(net, plan)
        source = poisson(net, demand, duration, how.reading)
        if states_freshness(net):
            source = Expiring(net, source)
    elif demand is None:
        from cacheopt.simulation.demand.recorded import Recorded

        source = recorded = Recorded(net, log, duration, how)
        net, duration = source.net, source.duration
    else:
        raise InputError("give either a log or a demand, not both")
    run = Run(net, problem, source, duration, seed)
    caches = assemble.build_caches(plan, run.setting, solution)
    with clock.catching_interrupts():
        record, engine = run.play(caches, warm_up, samples, clock, queues, progress)
        meter = record.meter
        notes = [*source.notes, *caches.notes, *meter.notes(record.total())]
        if not record.measured:
            notes.append("it stopped during the warm-up, so the figures are those of the warm-up")
        since = warm_up if record.measured else 0.0
        nodes = beside_the_log(record.nodes(), None if recorded is None else Logged.of(recorded, since, engine.now))
        notes += disagreements(nodes, plan.name)
        return Simulation(
            instance=net.name,
            policy=plan.name,
            options=dict(options),
            problem=None if problem is None or meter.problem is None else problem.name,
            seed=seed,
            duration=float(engine.now),
            warm_up=since,
            requests=int(record.total()["asked"].sum()),
            hits=int(record.total()["hits"]),
            stopped=engine.stopped,
            notes=tuple(notes),
            details=caches.details(),
            summary=record.summary(),
            history=record.history(),
            links=record.links(),
            link_history=record.link_history(),
            nodes=nodes,
            units=dict(net.units),
            placement=caches.content().frame(net),
            seconds=clock.elapsed,
        )
