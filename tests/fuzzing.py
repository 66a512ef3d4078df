"""Seeded damaged inputs for every parser. A long search: `python -m tests.fuzzing KIND FIRST LAST`.

Each kind is a function of a random stream and a folder. It writes an input there and reads it.
"""

import gzip
import io
import json
import logging
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

import nummodel as nm
from nummodel.report.starting import read_start
from nummodel.spec import bundled, parse_override
from nummodel.spec.functions import FUNCTIONS
from tests.models import line

NUMBERS = ["0", "1", "-1", "2", "3", "0.5", "-0.0", "1e-320", "1e308", "1e30", "10000000000", "inf"]
ODDITIES = [
    *NUMBERS,
    *("nan", "-inf", "1e999", "9" * 400, "9" * 5000, "0x10", "1_0", "1,5", "٣", "²", "1j"),
    *("true", "null", "None", "2020-01-01", "12:00:00", "[]", "{}", "[[]]", "[[1], 2]", '""'),
    *('"', "'", "\\", ",", ";", "\t", "\n", "\r", "\0", "\ufeff", "\xa0", "é", "#", "=", "->"),
    *("[", "]", "{", "}", "<", "&#0;", "&#xd800;", "\\ud800", "\\u0000", "[" * 2000, "a" * 200_000),
]
VALUES = [
    *NUMBERS,
    *("nan", "-inf", "9" * 400, "true", "false", "2020-01-01", '""', '"x"', '"\\u0000"', '"1 / 0"'),
    *("[]", "{}", "[[]]", "[{}]", "[1, 2]", "[[1, 2], [3, 4]]", "[[[1]]]", '["a", "a"]'),
    *('["a", 1]', '["a", "b", "c"]', "[true]", '[["a", "b"]]', '[["a", "b", []]]', "{ a = 1 }"),
    *("{ a = [] }", "{ a = { b = {} } }", '{ file = "" }', '{ file = "." }', "{ ring = 3 }"),
    *('{ file = "spec.toml" }', '{ file = "a\\u0000" }', '{ random = "integers", high = 1e30 }'),
    *('{ random = "uniform", size = [0] }', '{ random = "incidence", size = 3, per_column = 1 }'),
    *('{ random = "normal", sigma = -1 }', '{ random = "lognormal", mean = 1e4, size = 3 }'),
]
TOKEN = re.compile(r"\w+(?:\.\d+)?|\s+|.", re.DOTALL)


def mutated_text(rng, text):
    """Replace, insert, drop, copy or swap a few words or lines, or cut the text short."""
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        by_line = rng.random() < 0.2
        parts = (text.splitlines(keepends=True) if by_line else TOKEN.findall(text)) or [""]
        here, there = rng.randrange(len(parts)), rng.randrange(len(parts))
        if not by_line and rng.random() < 0.6:
            here = rng.choice([i for i, part in enumerate(parts) if part[:1].isalnum()] or [0])
        odd, old, other = rng.choice(ODDITIES), parts[here], parts[there]
        parts[here] = rng.choice([odd, odd, odd, odd + old, "", old * 2, other, other])
        text = "".join(parts[: here if rng.random() < 0.03 else None])
    return text


def mutated_bytes(rng, content):
    damaged = bytearray(content)
    for _ in range(rng.choice([1, 1, 3])):
        here = rng.randrange(len(damaged) + 1)
        damaged[here : here + rng.choice([0, 1, 1, 1, 8])] = rng.randbytes(rng.choice([0, 1, 1]))
    return bytes(damaged)


def mutated_json(rng, value):
    """Valid JSON in which one value is of another kind."""
    if isinstance(value, dict | list) and value and rng.random() < 0.8:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value = value.copy()
        value[key] = mutated_json(rng, value[key])
        return value
    others = [None, True, "", "a", "\ud800", -1, 0.5, 10**400, np.inf, np.nan, [], {}, [[]], [{}]]
    return rng.choice([*others, [value], [value, None], {"a": value}])


def mutated_archive(rng, content):
    """A sound ZIP file, one of whose members is damaged."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        victim = rng.choice(source.namelist())
        for name in source.namelist():
            member = source.read(name)
            if name == victim:
                member = mutated_text(rng, member.decode("latin-1")).encode("latin-1", "replace")
            target.writestr(name, member)
    return stream.getvalue()


def damaged_file(rng, folder, samples):
    name = rng.choice(sorted(samples))
    content = samples[name]
    if isinstance(content, dict | list):
        whole = rng.random() < 0.7
        text = json.dumps(mutated_json(rng, content) if whole else content)
        content = (text if whole else mutated_text(rng, text)).encode()
    elif isinstance(content, str):
        encoding = rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"])
        content = mutated_text(rng, content).encode(encoding, "replace")
    elif content.startswith(b"PK") and rng.random() < 0.7:
        content = mutated_archive(rng, content)
    else:
        content = mutated_bytes(rng, content)
    if rng.random() < 0.05:
        name, content = f"{name}.gz", gzip.compress(content, mtime=0)
    (folder / name).write_bytes(mutated_bytes(rng, content) if rng.random() < 0.08 else content)
    return folder / name


def saved(save, *arrays, **named):
    save(stream := io.BytesIO(), *arrays, **named)
    return stream.getvalue()


def load(folder, text):
    (folder / "spec.toml").write_text(text, encoding="utf-8")
    return nm.load(folder / "spec.toml")


FORMULA_SPEC = """format = 1
[data]
v = {{ a = 1, b = 2, c = 3 }}
m = [[2, 1, 0], [1, 2, 0], [0, 0, 1]]
wide = [[1, 1, 0], [1, 0, 1]]
thin = {{ random = "incidence", size = [2, 3], per_column = 1 }}
names = ["a", "c"]
extra = "{data}"
[agents.users]
names = ["a", "b", "c"]
variables.x = {{ lower = 0, upper = 2 }}
variables.y = {{ size = 2, lower = 0 }}
utility = "{utility}"
constraints = "{private}"
[shared]
cost = "{cost}"
constraints.limit = "{shared}"
"""
SOUND_FORMULAS = {
    "data": "1",
    "utility": "log(x)",
    "private": "y <= 1",
    "cost": "sum_squares(x)",
    "shared": "wide @ x <= 1",
}


def random_formula(rng, depth, leaves):
    def inner():
        return random_formula(rng, rng.randrange(depth), leaves)

    kind = rng.random()
    if not depth:
        return rng.choice(leaves if kind < 0.7 else [*NUMBERS, "names", "users", "'a'", "None"])
    if kind < 0.55:
        arguments = [inner() for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 3]))]
        keywords = ["axis=0", "axis=1", "keepdims=True", "order='C'", f"p={inner()}"]
        arguments += rng.sample(keywords, rng.choice([0, 0, 0, 0, 1]))
        return f"{rng.choice(sorted(FUNCTIONS))}({', '.join(arguments)})"
    if kind < 0.85:
        return f"({inner()} {rng.choice(['+', '-', '*', '*', '/', '**', '@', '%', '>'])} {inner()})"
    shapes = ["-{}", "({}).T", "({})[{}]", "({})[:, {}]", "({})[{}:]", "({})[::{}]", "[{}, {}]"]
    return rng.choice(shapes).format(inner(), inner())


def formula(rng, folder):
    place, leaves = rng.choice(sorted(SOUND_FORMULAS)), ["v", "m", "wide", "thin"]
    leaves += [] if place == "data" else ["x", "x", "x", "y", "y"]
    text = random_formula(rng, rng.choice([1, 1, 2, 2, 3]), leaves)
    if place in ("private", "shared"):
        text += f" {rng.choice(['<=', '<=', '>=', '=='])} {random_formula(rng, 0, leaves)}"
    text = mutated_text(rng, text) if rng.random() < 0.1 else text
    escaped = json.dumps(text, ensure_ascii=False)[1:-1]
    return load(folder, FORMULA_SPEC.format(**SOUND_FORMULAS | {place: escaped}))


@cache
def sound_specs():
    paths = [Path(__file__).parent / "spec" / "format-1.toml", *map(bundled.path, bundled.names())]
    return [re.sub(r"(?m)\s*#.*$", "", path.read_text(encoding="utf-8")) for path in paths]


def spec(rng, folder):
    text = rng.choice(sound_specs()[: rng.choice([1, None, None])])
    if rng.random() < 0.3:
        return load(folder, mutated_text(rng, text))
    values = r"(?m)(?<=\w = ).*$" if rng.random() < 0.5 else r'(?<=\w = )("[^"]*"|[\w.]+)'
    start, stop = rng.choice([match.span() for match in re.finditer(values, text)])
    return load(folder, text[:start] + rng.choice(VALUES) + text[stop:])


@cache
def sound_tables():
    import openpyxl
    import scipy.sparse as sp

    rows = [["name", "weight", "cap"], ["a", 1.5, 4], ["b", 2, 5], ["c", 3, 6]]
    records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return {
        "t.csv": "".join(",".join(map(str, row)) + "\n" for row in rows),
        "u.csv": 'Weights\n\nname;weight;cap\n"a";1,5;1.000\nb;2;5%\nc;3;6\nTotal;6,5;\n',
        "t.json": records,
        "u.json": {"name": ["a", "b", "c"], "weight": [1, 2, 3], "cap": [4, 5, 6]},
        "t.jsonl": "\n".join(map(json.dumps, records)),
        "t.xlsx": saved(book.save),
        "t.npy": saved(np.save, np.ones(3)),
        "t.npz": saved(np.savez, weight=np.ones(3)),
        "u.npz": saved(sp.save_npz, sp.eye_array(3, format="csr")),
    }


def table(rng, folder):
    path = damaged_file(rng, folder, sound_tables())
    keys = ['column = "weight"', 'columns = ["weight", 2]', 'index = "name"', "index = false"]
    keys += ["missing = 0", "skip = 1", "header = false", 'decimal = ","', 'delimiter = ";"']
    keys += ['entries = ["name", "cap", "weight"]', 'encoding = "utf-16"']
    entry = ", ".join([f'file = "{path.name}"', *rng.sample(keys, rng.choice([0, 1, 1, 2]))])
    agents = 'names = ["a", "b", "c"]\nvariables.x = { lower = 0, upper = 1 }'
    data = f"[data]\nweight = {{ {entry} }}"
    return load(folder, f'format = 1\n{data}\n[agents.users]\n{agents}\nutility = "weight * x"')


TOPOLOGIES = {
    "n.csv": "source,target,capacity\nA,B,1\nB,C,2\nC,A,3\n",
    "n.gml": 'graph [\ndirected 0\nnode [ id 0 label "A" ]\nnode [ id 1 label "B" ]\n'
    'node [ id 2 label "C" ]\nedge [ source 0 target 1 capacity 1 ]\n'
    "edge [ source 1 target 2 LinkSpeedRaw 1e9 ]\n]\n",
    "n.graphml": '<?xml version="1.0" encoding="utf-8"?>\n<graphml>\n'
    '<key id="c" for="edge" attr.name="capacity"><default>2</default></key>\n'
    '<graph edgedefault="undirected">\n<node id="A"/>\n<node id="B"/>\n<node id="C"/>\n'
    '<edge source="A" target="B"><data key="c">1</data></edge>\n<edge source="B" target="C"/>\n'
    "</graph>\n</graphml>\n",
    "n.json": {
        "directed": False,
        "nodes": [{"id": 0, "name": "A"}, {"id": "B"}, {"id": "C"}],
        "links": [{"source": end, "target": "B", "capacity": 1} for end in (0, "C")],
    },
    "n.graph": "NODES 3\nlabel x y\nA 0 0\nB 0 1\nC 1 1\n\n"
    "EDGES 2\nlabel src dest weight bw delay\ne0 0 1 1 10 1\ne1 1 2 1 20 1\n",
}
DEMANDS = {
    "d.csv": "source,target,demand\nA,B,1\nA,C,2\n",
    "m.csv": ",A,B,C\nA,0,1,2\nB,1,0,1\nC,2,1,0\n",
    "d.demands": "DEMANDS 2\nlabel src dest bw\nd0 0 1 5\nd1 0 2 7\n",
}
PATHS = {"p.csv": "path\nA->B\nA->B->C\n"}


def topology(rng, folder):
    entries = {"links": '[["A", "B", 1], ["B", "C", 2]]', "demands": "{ gravity = 1 }", "paths": 2}
    key, samples = rng.choice(
        [("links", TOPOLOGIES)] * 3 + [("demands", DEMANDS), ("paths", PATHS)]
    )
    entries[key] = f'{{ file = "{damaged_file(rng, folder, samples).name}" }}'
    section = "".join(f"{key} = {entry}\n" for key, entry in entries.items())
    agents = 'names = "flows"\nvariables.x = { lower = 0, upper = "demand" }\nutility = "x"'
    return load(folder, f"format = 1\n[topology]\n{section}[agents.flows]\n{agents}")


@cache
def sound_iterates():
    rounds = [{"round": k, "rate": [0.4, 0.5, 1.5], "price:links": [1.7, 0.6]} for k in (1, 2)]
    labels = {"values": {"rate": [["long", "left", "right"]]}, "prices": {"links": [None]}}
    arrays = {"values": {"rate": [0.4, 0.5, 1.5]}, "prices": {"links": [1.7, 0.6]}}
    return line(), {
        "i.csv": "round,rate[0],rate[left],rate[2],price:links[0],price:links[1]\n"
        "1,0.3,0.6,1.5,1,1\n2,0.4,0.5,1.5,1.7,0.6\n",
        "o.csv": "name,row,column,value\nrate,long,,0.4\nrate,left,,0.5\nrate,right,,1.5\n"
        "price:links,0,,1.7\nprice:links,1,,0.6\n",
        "c.csv": "round,copies:rate[0,0],copies:rate[0,1],copies:rate[0,2],copies:price:links[a,0],"
        "copies:price:links[a,1]\n1,0.3,0.6,1.5,1,1\n2,0.4,0.5,1.5,1.7,0.6\n",
        "c.json": {"copies:rate": [[0.4, 0.5, 1.5]] * 2, "copies:price:links": {"a": [1.7, 0.6]}},
        "i.json": rounds,
        "o.json": {"format": 1, "status": "optimal", **arrays, "labels": labels},
        "i.jsonl": "\n".join(map(json.dumps, rounds)),
        "i.npy": saved(np.save, np.ones((2, 3))),
        "i.npz": saved(np.savez, rate=np.ones((2, 3)), round=np.arange(2)),
    }


def iterates(rng, folder):
    model, samples = sound_iterates()
    return nm.verify(model, damaged_file(rng, folder, samples))


def start(rng, folder):
    model, samples = sound_iterates()
    answers = {name: samples[name] for name in ("o.csv", "o.json", "i.npz")}
    return model.solve(start=read_start(damaged_file(rng, folder, answers)))


def sheet(rng, folder):
    samples = {path.name: path.read_text() for path in sorted(SHEETS.glob("sheets/*.csv"))}
    path = damaged_file(rng, folder, samples)
    return nm.load(SHEETS / "sheets" / "gpu.toml", dict.fromkeys(("weight", "least", "most"), path))


def override(rng, folder):
    text = rng.choice(OVERRIDES)
    data = [parse_override(mutated_text(rng, text)), ("latency", {"absent": "forbidden"})]
    return nm.load(SHEETS / "long-format" / "cdn.toml", dict(data[::-1]))


SHEETS = Path(__file__).with_name("spec") / "tables"
OVERRIDES = [
    "capacity[AMS]=70",
    "capacity=1.1*capacity",
    "demand=[1, 2, 3, 4]",
    "cost[-1]=cost[FRA]",
]
OVERRIDES += ["latency[:,IAD]=2*latency[:,IAD]", "latency['Oslo']=[1, 2, 3]", "latency={absent=1}"]
KINDS = {
    kind.__name__: kind
    for kind in (formula, spec, table, topology, iterates, start, sheet, override)
}


def is_read(kind, seed, folder):
    """False if the input is refused as it should be. Any other exception is a fault."""
    try:
        KINDS[kind](random.Random(f"{kind} {seed}"), folder)
    except nm.NummodelError as error:
        assert len(str(error)) < 2000, f"a message of {len(str(error)):,} characters"
        return False
    return True


def search(kind, seeds):
    """Print each different fault once, with its seed, and each input that takes over a second."""
    warnings.simplefilter("error")
    logging.disable()
    seen, read = set(), 0
    for seed in seeds:
        started = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            try:
                read += is_read(kind, seed, Path(folder))
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                last = [frame for frame in frames if "site-packages" not in frame.filename][-1]
                if (place := (last.filename, last.lineno, type(error))) not in seen:
                    print(f"{kind} {seed}: {last.filename}:{last.lineno}: {error!r:.200}")
                seen.add(place)
        if (seconds := time.process_time() - started) > 1:
            print(f"{kind} {seed}: {seconds:.1f} s")
    print(f"{kind}: {read:,} of {len(seeds):,} inputs read, {len(seen)} different faults")


if __name__ == "__main__":
    search(sys.argv[1], range(int(sys.argv[2]), int(sys.argv[3])))
