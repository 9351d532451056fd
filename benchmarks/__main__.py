"""Run the benchmarks named, or all of them, and print a Markdown table: python -m benchmarks [NAME]..."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef run(" in path.read_text())


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    if len(names) != 1:  # a process each, so that no JVM or heap is left over from the one before
        return max(subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode for name in names or NAMES)
    print("\n| work | against | seconds | peer's seconds | result | target | | remark |\n" + "|---" * 8 + "|")
    for comparison in import_module(f"benchmarks.{names[0]}").run():
        print(comparison, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
