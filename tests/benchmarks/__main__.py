"""Time nummodel beside the fastest open solver at the same tolerance, and check both answers."""

import argparse
import sys
from statistics import median

from tests.benchmarks import limits
from tests.benchmarks.measuring import FASTEST, PEERS, SIZES, TOL, apart, ours, peer

HEADER = "| Problem | nummodel | Method | Rounds | Memory | Peer | Its time | Ratio | Its answer |"


def verdict(mine, theirs):
    """What to say of the peer's answer, and whether it contradicts our certificate."""
    if "value" not in theirs:
        return "failed", False
    behind = theirs["sign"] * (mine["value"] - theirs["value"]) / mine["scale"]
    beyond = theirs["sign"] * (theirs["value"] - mine["bound"]) / mine["scale"]
    if beyond > TOL / 10 and theirs["violation"] < 1e-7:
        return "DISPROVES OUR BOUND", True
    if abs(behind) <= 2 * TOL:
        return "agrees", False
    return f"{abs(behind):.2%} {'short' if behind > 0 else 'beyond, and infeasible'}", False


def span(values, form):
    low, high = (format(each, form) for each in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def compare(name, size, seeds, network, solver):
    """Prints the problem's row. Returns whether every answer of ours stood."""
    mine = [apart(ours, name, size, seed, network) for seed in seeds]
    theirs = [apart(peer, name, size, seed, network, solver) for seed in seeds]
    words, contradicted = zip(*map(verdict, mine, theirs), strict=True)
    ratio = median(b["seconds"] / a["seconds"] for a, b in zip(mine, theirs, strict=True))
    cells = [
        f"`{name}({size:_})`",
        f"{median(run['seconds'] for run in mine):.2g} s",
        ", ".join(sorted({run["algorithm"] for run in mine})),
        span([run["rounds"] for run in mine], "d"),
        f"{max(run['memory'] for run in mine):.2f} GB",
        solver,
        f"{median(run['seconds'] for run in theirs):.2g} s",
        f"**{ratio:.{0 if ratio >= 10 else 1}f}**",
        ", ".join(dict.fromkeys(words)),
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return all(run["status"] == "optimal" for run in mine) and not any(contradicted)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    every = [*SIZES, *limits.MEASURES]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(every)}")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--peer", choices=PEERS, help="in place of the fastest one known")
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
        solver = asked.peer or FASTEST.get(name, "CLARABEL")
        stood.append(compare(name, size, range(asked.seeds), asked.cogent, solver))
    for name in (name for name in names if name in limits.MEASURES):
        print()
        limits.MEASURES[name](asked.scale, asked.cogent)
    if not all(stood):
        sys.exit("an answer was not certified, or a peer's disproves it")


if __name__ == "__main__":
    main()
