"""Stage 3 of 4: price the eligible policies. For spark-submit: CONFIG --run-id ID."""

import sys

from fairltc.cli.entry import job

if __name__ == "__main__":
    job(["run", "--stage", "price", *sys.argv[1:]])
