"""The fits of a whole run on a million policies, on the local runtime, beside the time just to read the policies."""

from collections.abc import Iterator
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.harness import Comparison, Figure, timed
from benchmarks.jobs import simulated
from fairltc.audit.holdout import score
from fairltc.config.loading import load_config
from fairltc.fairness.methods import fit_methods
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.reading import ingest
from fairltc.pricing.basis import price_products
from fairltc.runtimes.local.runtime import LocalRuntime

POLICIES = 1_000_000


def run() -> Iterator[Comparison | Figure]:
    with simulated(POLICIES) as path, LocalRuntime() as runtime, threadpool_limits(1, "blas"):
        config = load_config(path, ["model.contributions=false"])
        read, pricer = ingest(runtime, config).portfolio, partial(price_products, config)

        def afresh() -> Portfolio:  # it has not drawn its sample yet
            return Portfolio(read.packed, read.codebook, read.size)

        seconds, fits = timed(lambda: fit_methods(config, afresh(), pricer))
        passes = max(row.iterations for fit in fits.values() for row in fit.transitions)
        floor, _ = timed(lambda: afresh().total(len))
        remark = f"two models of four transitions, in {passes} passes; one pass that only reads takes {floor:.2f} s"
        yield Figure(f"fits of a run, {POLICIES:,} policies", f"{seconds:.2f} s", remark=remark)
        read.sample(config.model.sample)
        refits, _ = timed(lambda: score(config, read, pricer))
        yield Comparison("refits and scores for `holdout`", "those fits", refits, seconds, at_most=1)
