"""Two million policies on both runtimes, against an earlier release on the same files. Each is run once."""

import subprocess
from collections.abc import Iterator

from benchmarks.harness import Comparison
from benchmarks.jobs import CHECKOUT, measure, simulated

RELEASE = "95586bd"
POLICIES = 2_000_000


def run() -> Iterator[Comparison]:
    with simulated(POLICIES) as config:
        archive, code = config.with_name("release.tar"), config.parent
        subprocess.run(["git", "archive", "--output", archive, RELEASE, "fairltc"], cwd=CHECKOUT, check=True)
        subprocess.run(["tar", "--extract", "--file", archive], cwd=code, check=True)
        earlier = measure(config, code=code)
        for runtime, target in (("spark", 2), ("local", 5)):
            usage = measure(config, f"runtime={runtime}")
            usage.assert_same_results(earlier)
            work, remark = f"{POLICIES:,} policies, {runtime}", f"{usage.remark}; the release: {earlier.remark}"
            yield Comparison(work, f"release {RELEASE}", usage.seconds, earlier.seconds, target, remark=remark)
