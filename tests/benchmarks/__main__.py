"""Time nummodel beside CVXPY with Clarabel, and check each answer against Clarabel's."""

import argparse
import sys
from statistics import median

from tests.benchmarks import limits
from tests.benchmarks.measuring import LOOSE, TOL, apart, ours, peer
from tests.benchmarks.workloads import SIZES

HEADER = (
    "| Workload | nummodel | Method | Rounds | Memory | Clarabel | Memory | Ratio "
    "| Ratio at 1e-4 | Clarabel's answer |"
)


def verdict(mine, theirs):
    """What to say of the peer's answer, and whether it contradicts our certificate."""
    if "value" not in theirs:
        return "failed", False
    behind = (mine["value"] - theirs["value"]) / mine["scale"]
    if (theirs["value"] - mine["bound"]) / mine["scale"] > TOL / 10:
        # Every workload maximizes, so a feasible point above our bound disproves it.
        return "ABOVE OUR BOUND", theirs["violation"] < 1e-6
    return ("agrees" if abs(behind) <= 2 * TOL else f"{behind:.2%} short"), False


def span(values, form):
    low, high = (format(each, form) for each in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def compare(name, size, seeds, network):
    """Prints the workload's row. Returns whether every answer of ours stood."""
    runs = [[apart(side, name, size, seed, network) for side in (ours, peer)] for seed in seeds]
    mine, theirs = zip(*runs, strict=True)
    loose = apart(peer, name, size, seeds[0], network, **LOOSE)
    words, contradicted = zip(*map(verdict, mine, theirs), strict=True)
    ratios = [b["seconds"] / a["seconds"] for a, b in runs]
    cells = [
        f"`{name}({size:_})`",
        f"{median(run['seconds'] for run in mine):.3g} s",
        ", ".join(sorted({run["algorithm"] for run in mine})),
        span([run["rounds"] for run in mine], "d"),
        f"{max(run['memory'] for run in mine):.2f} GB",
        f"{median(run['seconds'] for run in theirs):.3g} s",
        f"{max(run.get('memory', 0) for run in theirs):.2f} GB",
        f"**{median(ratios):.0f}** ({span(ratios, '.0f')})",
        f"{loose['seconds'] / mine[0]['seconds']:.0f}",
        ", ".join(dict.fromkeys(words)),
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return all(run["status"] == "optimal" for run in mine) and not any(contradicted)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    every = [*SIZES, *limits.MEASURES]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(every)}")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every size")
    parser.add_argument("--cogent", nargs=2, metavar=("GRAPH", "DEMANDS"), help="REPETITA files")
    asked = parser.parse_args()
    if strange := set(asked.names) - set(every):
        parser.error(f"unknown name {strange.pop()!r}")
    names, stood = asked.names or every, []
    if workloads := [name for name in names if name in SIZES]:
        print(HEADER, "|---" * (HEADER.count("|") - 1) + "|", sep="\n")
    for name in workloads:
        size = max(round(SIZES[name] * asked.scale), 10)
        stood.append(compare(name, size, range(asked.seeds), asked.cogent))
    for name in (name for name in names if name in limits.MEASURES):
        print()
        limits.MEASURES[name](asked.scale, asked.cogent)
    if not all(stood):
        sys.exit("an answer was not certified, or Clarabel's disproves it")


if __name__ == "__main__":
    main()
