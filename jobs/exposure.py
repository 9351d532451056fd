"""Stage 1 of 4: read the portfolio and split its exposure. For spark-submit: CONFIG --run-id ID."""

import sys

from fairltc.cli.entry import job

if __name__ == "__main__":
    job(["run", "--stage", "exposure", *sys.argv[1:]])
