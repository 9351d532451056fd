"""Ten million policies with every table written, run once. Compare its memory with that of `scale`."""

from collections.abc import Iterator

from benchmarks.harness import Figure
from benchmarks.scale import SIZES, measure


def run() -> Iterator[Figure]:
    usage = measure(SIZES[-1])
    stages = ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in usage.stages.items())
    yield Figure("ten million policies, every table", f"{usage.seconds:,.0f} seconds", remark=stages)
    yield Figure("its memory in all", f"{usage.total:.1f} GB", "8 GB", usage.total <= 8)
    yield Figure("its Python driver", f"{usage.driver:.2f} GB")
    yield Figure("its tables", f"{usage.stored:.1f} GB", remark=", ".join(f"{n} {r:,}" for n, r in usage.rows.items()))
