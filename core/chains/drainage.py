"""Drainage from DEM: directions and their accumulation, in four passes that keep one byte a cell between them."""

from __future__ import annotations

from functools import partial

from ..engine.limits import largest
from ..flow import accumulation
from ..flow.contributions import Counting, open_contributions
from ..jobs.job import Job
from ..jobs.plan import Plan, Target
from ..terrain.dem import Dem
from .drained import drain
from .router import Extras, Router


def accumulate(job: Job, dem: Dem, counting: Counting, target: Target, extras: Extras) -> float:
    """Returns the greatest accumulation."""
    shares = open_contributions(job, counting)
    plan = Plan(job, largest(dem.footprint, accumulation.footprint(shares)))
    output = plan.output(target, shares.content)
    router = Router(plan, dem, extras)
    run = plan.begin({**router.costs, accumulation.FINISHING: 1.6})

    drained = drain(run, router, shares)
    store = partial(drained.accumulator.store, accumulation.open_sink(output, drained.inflows))
    return accumulation.greatest_of(greatest for _, greatest in drained.each_tile(run, accumulation.FINISHING, store))
