"""Stage 2 of 4: fit the rates of every method. For spark-submit: CONFIG --run-id ID."""

import sys

from fairltc.cli.entry import job

if __name__ == "__main__":
    job(["run", "--stage", "fit", *sys.argv[1:]])
