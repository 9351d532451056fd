"""Stage 4 of 4: audit the prices and complete the run. For spark-submit: CONFIG --run-id ID."""

import sys

from fairltc.cli.entry import job

if __name__ == "__main__":
    job(["run", "--stage", "audit", *sys.argv[1:]])
