"""The whole job, for spark-submit. It takes the arguments of `fairltc run`."""

import sys

from fairltc.cli.entry import job

if __name__ == "__main__":
    job(["run", *sys.argv[1:]])
