"""Count the wrong verdicts and the invalid bounds on problems with a planted optimum."""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import nummodel as nm
from tests.certificate.planted import Form, planted

FORMS = {
    "plain": Form(),
    "origin 300": Form(origin=300),
    "origin 1e4": Form(origin=1e4),
    "origin 1e6": Form(origin=1e6),
    "units": Form(unit=1e6, money=1e-4),
    "constant": Form(constant=1e6),
    "turnover": Form(turnover=1e4),
    "loose cap": Form(cap=1e9),
    "all at once": Form(1e3, 1e-3, 1e3, 1e4, 1e3, 1e8),
}
# The plain problems have data of order one, and a value may be off by this many times tol.
ACCURACY = 200


def faults(case, run, tol):
    """Whether a result is a wrong verdict, and whether its bound is invalid."""
    rounding = 1e-12 * (1 + case.form.constant + (1 + case.form.turnover) * (1 + case.form.origin))
    error = abs(case.plain(run.value) - case.optimum) - 10 * rounding
    allowed = min(tol * run.scale / case.form.money, ACCURACY * max(tol, 1e-6))
    wrong = run.status in ("infeasible", "unbounded") or (
        run.status == "optimal" and error > allowed
    )
    return wrong, case.plain(run.bound) > case.optimum + rounding


def trial(seed, methods):
    name = list(FORMS)[seed % len(FORMS)]
    case, counts = planted(seed, FORMS[name]), Counter()
    model, notes = nm.from_cvxpy(case.problem), []
    for method in methods:
        rounds = 500 if method == "admm" else None
        run = model.reference() if method == "reference" else model.solve(method, max_rounds=rounds)
        wrong, invalid = faults(case, run, 1e-7 if method == "reference" else 1e-4)
        refused = run.status == "optimal" and not nm.verify(model, dict(run.values)).passed
        found = {"wrong": wrong, "invalid bound": invalid, "refused by verify": refused}
        counts.update({method: run.status == "optimal"} | found)
        if any(found.values()) or (run.status != "optimal" and method != "admm"):
            notes.append(
                f"{seed} ({name}), {method}: {[k for k in found if found[k]]} {run.message}"
            )
    exact = nm.verify(model, case.point(case.best))
    if not exact.passed:
        notes.append(f"{seed} ({name}), the exact optimum: {exact.message}")
    # A point nearby passes only if it is as good.
    step = 0.1 * np.random.default_rng(seed).normal(size=len(case.best))
    near = nm.verify(model, case.point(case.best + step))
    if fooled := near.passed and abs(case.plain(near.value) - case.optimum) > ACCURACY * 1e-4:
        notes.append(f"{seed} ({name}): verify passed a point that is not optimal")
    counts.update({"models": 1, "exact optimum": exact.passed, "wrong": fooled})
    return name, counts, notes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5400)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--methods", nargs="*", default=["reference", "auto", "admm"])
    asked = parser.parse_args()
    seeds, totals = (
        range(asked.first, asked.first + asked.models),
        {name: Counter() for name in FORMS},
    )
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, counts, notes in pool.map(
            trial, seeds, [asked.methods] * len(seeds), chunksize=5
        ):
            totals[name].update({key: int(count) for key, count in counts.items()})
            print(*notes, sep="\n", end="\n" * bool(notes), flush=True)
    totals["total"] = sum(totals.values(), Counter())
    columns = [
        "models",
        *asked.methods,
        "exact optimum",
        "wrong",
        "invalid bound",
        "refused by verify",
    ]
    print("| Form |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for name, counts in totals.items():
        print(f"| {name} |", " | ".join(f"{counts[column]:,}" for column in columns), "|")


if __name__ == "__main__":
    main()
