"""The `fit` stage on Spark, against Spark ML's GLM on the same session."""

from collections.abc import Iterator

import numpy as np

import fairltc
from benchmarks.harness import Comparison
from benchmarks.jobs import simulated

POLICIES = 200_000
_ONE_FIT = ["runtime=spark", "methods=[best_estimate]", "model.contributions=false", "audit.holdout=0"]


def run() -> Iterator[Comparison]:
    with simulated(POLICIES) as config:
        settings = fairltc.load_config(config, [*_ONE_FIT, "output.skip=[exposure, cells]"])
        # The first run only warms the JVM.
        _, *runs = (
            fairltc.run(fairltc.load_config(settings, [f"model.engine={engine}"]))
            for engine in ("newton", "newton", "spark_ml")
        )
        np.testing.assert_allclose(*(own.table("coefficients")["estimate"] for own in runs), rtol=1e-6, atol=1e-9)
        seconds = [own.table("runs")["seconds"][0]["fit"] for own in runs]
    yield Comparison(f"`fit` stage on Spark, {POLICIES:,} policies", "Spark ML's GLM", *seconds, at_least=20)
