"""Ten million policies with every table written, run once. Compare its memory with that of `scale`."""

from collections.abc import Iterator

from benchmarks.harness import Figure
from benchmarks.scale import SIZES, measure, memory_in_all


def run() -> Iterator[Figure]:
    usage = measure(SIZES[-1])
    stages = ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in usage.stages.items())
    yield Figure("ten million policies, every table", f"{usage.seconds:,.0f} seconds", remark=stages)
    yield memory_in_all(usage)
    yield Figure("its Python driver", f"{usage.driver:.2f} GB")
    yield Figure("its tables", f"{usage.stored:.1f} GB", remark=", ".join(f"{n} {r:,}" for n, r in usage.rows.items()))
