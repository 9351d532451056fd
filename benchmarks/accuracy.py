"""Every kind of model and every fairness method on one study: python -m benchmarks.accuracy CONFIG kinds|methods"""

import sys
import tempfile
from typing import get_args

import fairltc
from fairltc.config.fairness import Method
from fairltc.config.formula_parser import parse_formula

_QUICK = ["output.format=parquet", "output.skip=[exposure, cells]", "model.contributions=false"]


def kinds(config: str) -> None:
    """The GAM smooths every term that the GLM gave one coefficient of its own name: the numbers."""
    print("| Kind | Held-out deviance | Seconds to fit |\n|---|--:|--:|")
    formula = plain = fairltc.load_config(config).model.formula
    for kind in ("glm", "gam", "boosted", "neural"):
        with tempfile.TemporaryDirectory() as folder:
            run = _run(config, folder, f"model.kind={kind}", f"model.formula={formula}", "methods=[best_estimate]")
            print(f"| `{kind}` | {run.table('holdout')['deviance'].sum():,.1f} | {_seconds(run):.1f} |", flush=True)
            numbers = set(run.table("coefficients")["term"]) if kind == "glm" else set()
        terms = [":".join(factor.text for factor in term) for term in parse_formula(plain).terms]
        formula = " + ".join(f"s({term})" if term in numbers else term for term in terms)


def methods(config: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = _run(config, folder, f"methods=[{', '.join(get_args(Method))}]")
        audit, deviance = run.table("audit"), run.table("holdout").groupby("method")["deviance"].sum()
    print("| Method | Distance between the two largest groups | Deviance lost |\n|---|--:|--:|")
    second = audit.query("measure == 'policies' and group.notna()").groupby("group")["value"].max().nlargest(2).index[1]
    distances = audit[audit["reference_age"].notna() & (audit["measure"] == "ks_distance") & (audit["group"] == second)]
    for method, distance in distances.groupby("method", sort=False)["value"].max().items():
        print(f"| `{method}` | {distance:.3f} | {deviance[method] - deviance['best_estimate']:,.1f} |")


def _run(config: str, folder: str, *overrides: str) -> fairltc.Run:
    return fairltc.run(fairltc.load_config(config, [*_QUICK, *overrides]), folder)


def _seconds(run: fairltc.Run) -> float:
    return run.table("runs")["seconds"][0]["fit"]


if __name__ == "__main__":
    {"kinds": kinds, "methods": methods}[sys.argv[2]](sys.argv[1])
