"""What a spec of format 1 may hold."""

from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError

from nummodel.errors import InputError, unknown

FORMAT = 1


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class File(Section):
    """A file, and whatever about its layout cannot be told from it."""

    file: str = Field(description="A path, relative to the spec.")
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(default=None, pattern=r'^[^"\r\n]$')
    decimal: Literal[".", ","] | None = None
    skip: int | None = Field(default=None, ge=0, description="How many rows stand above the table.")
    header: bool | None = None


class FileData(File):
    """Numbers or names from a table or a NumPy file."""

    column: str | int | None = None
    columns: list[str | int] | None = Field(default=None, min_length=1)
    index: Literal[False] | str | list[str] | None = Field(
        default=None,
        description="The columns that name the rows, or false to take rows in file order.",
    )
    missing: float | None = Field(default=None, description="The value of an empty cell.")
    entries: list[str] | None = Field(
        default=None,
        min_length=2,
        max_length=3,
        description="For a sparse matrix, the columns that hold each row, column and value.",
    )
    absent: float | Literal["forbidden"] | None = Field(
        default=None,
        description='With entries: the value of a pair that is not listed, or "forbidden".',
    )
    shape: list[int | str] | None = Field(default=None, min_length=2, max_length=2)


class RandomData(Section):
    """Seeded draws. Each parameter is a number or a formula."""

    random: Literal[
        "uniform", "normal", "lognormal", "exponential", "integers", "bernoulli", "incidence"
    ]
    size: int | str | list[int | str] = []
    low: float | str | None = None
    high: float | str | None = None
    mean: float | str | None = None
    sigma: float | str | None = None
    p: float | str | None = None
    per_column: int | str | None = None


def _kind_by(*keys: str) -> Discriminator:
    """Tell tables apart by the key that they hold. Anything else is inline."""

    def kind(value: Any) -> str:
        return next((f"<{k}>" for k in keys if isinstance(value, dict) and k in value), "<inline>")

    return Discriminator(kind)


Inline = Annotated[Any, Tag("<inline>")]
Entry = Annotated[
    Annotated[FileData, Tag("<file>")] | Annotated[RandomData, Tag("<random>")] | Inline,
    _kind_by("file", "random"),
]


class Ring(Section):
    """A seeded network: a ring of nodes, with chords between random pairs."""

    ring: int | str
    chords: int | str = 0
    capacity: float | str


class Gravity(Section):
    """Seeded demands with this total, between all pairs of nodes or a random few."""

    gravity: float | str
    pairs: float | str | None = None


class DemandFile(File):
    column: str | None = None
    row: int | str | None = Field(default=None, description="One row of a table of time series.")
    missing: float | None = None


class Network(Section):
    links: Annotated[
        Annotated[File, Tag("<file>")] | Annotated[Ring, Tag("<ring>")] | Inline,
        _kind_by("file", "ring"),
    ]
    directed: bool | None = Field(default=None, description="Whether listed links run one way.")
    default_capacity: float | str | None = None
    demands: Annotated[
        Annotated[DemandFile, Tag("<file>")] | Annotated[Gravity, Tag("<gravity>")] | Inline,
        _kind_by("file", "gravity"),
    ] = None
    paths: Annotated[Annotated[File, Tag("<file>")] | Inline, _kind_by("file")] = 1


class Variable(Section):
    size: Entry = Field(
        default=None, description="The length of an agent's row, or its entries' names."
    )
    lower: Entry = None
    upper: Entry = None


PrivateConstraints = Annotated[
    Annotated[dict[str, str], Tag("<named>")] | Annotated[str | list[str], Tag("<unnamed>")],
    Discriminator(lambda value: "<named>" if isinstance(value, dict) else "<unnamed>"),
]


class Agents(Section):
    count: Entry = None
    names: Entry = None
    variables: dict[str, Variable] = {}
    utility: str | list[str] = []
    constraints: PrivateConstraints = []


class LabelledConstraint(Section):
    formula: str
    labels: Entry = Field(default=None, description="The names of its rows.")


Constraint = Annotated[
    Annotated[str, Tag("<formula>")] | Annotated[LabelledConstraint, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<formula>"),
]
Constraints = Annotated[
    Annotated[dict[str, Constraint], Tag("<named>")] | Annotated[list[str], Tag("<unnamed>")],
    Discriminator(lambda value: "<unnamed>" if isinstance(value, list) else "<named>"),
]


class Shared(Section):
    variables: dict[str, Variable] = Field(
        default={}, description="Variables common to all agents."
    )
    cost: str | list[str] = []
    constraints: Constraints = {}


class Faults(Section):
    drop: float = Field(default=0.0, ge=0, le=1)
    delay: int = Field(default=0, ge=0)
    active: float = Field(default=1.0, ge=0, le=1)


class Solve(Section):
    """Defaults for the command, below its flags."""

    algorithm: str | None = None
    tol: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    max_rounds: int | None = Field(default=None, ge=1)
    time_limit: float | None = Field(default=None, gt=0)
    seed: int | None = Field(default=None, ge=0)
    options: dict[str, Any] = {}
    network: Faults = Faults()
    start: dict[str, Entry] = {}


class Answer(Section):
    """The optimum for the spec's own data."""

    value: float | None = None
    values: dict[str, Entry] = {}
    prices: dict[str, Entry] = {}


class Document(Section):
    format: Literal[1]
    name: str = ""
    description: str = ""
    data: dict[str, Entry] = {}
    topology: Network | None = None
    formulas: dict[str, str] = {}
    agents: dict[str, Agents] = Field(min_length=1)
    shared: Shared = Shared()
    solve: Solve = Solve()
    expected: Answer | None = None


S = TypeVar("S", bound=Section)


def validated(section: type[S], raw: Any, prefix: str = "") -> S:
    """The checked section, or one error that names the key."""
    try:
        return section.model_validate(raw)
    except ValidationError as failure:
        # A mistyped key also leaves the right one missing; the first is the better message.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    keys, holder = _locate(section, raw, error["loc"])
    if error["type"] == "extra_forbidden":
        cause = unknown("key", keys.pop(), holder.model_fields)
    elif error["type"] == "missing":
        cause = f"the key {error['loc'][-1]!r} is missing"
    elif "absent" in error["loc"][-2:]:
        cause = f'it should be a number or "forbidden", not {error["input"]!r:.60}'
    else:
        wanted = error["msg"].replace("Input should", "it should").replace("dictionary", "table")
        cause = f"{wanted.split(' or instance of')[0]}, not {error['input']!r:.60}"
    place = ".".join(filter(None, [prefix, *keys]))
    raise InputError(f"{place}: {cause}" if place else cause)


def _locate(root: type[Section], raw: Any, steps: tuple[Any, ...]) -> tuple[list[str], Any]:
    """The user's keys among pydantic's steps, and the section that holds the last one."""
    keys: list[str] = []
    holder, inner = root, [root]
    for step in steps:
        if step in ("<file>", "<random>", "<ring>", "<gravity>"):
            inner = [kind for kind in inner if step[1:-1] in kind.model_fields]
        elif isinstance(raw, dict) and step in raw:
            if inner and not (keys and _is_mapping(holder, keys[-1])):
                holder = inner[0]
                field = holder.model_fields.get(step)
                inner = _sections(field.annotation) if field else []
            keys.append(str(step))
            raw = raw[step]
    return keys, holder


def _is_mapping(holder: type[Section], key: str) -> bool:
    """Whether the keys under `key` are the user's own names."""
    field = holder.model_fields.get(key)
    return field is not None and "dict[str" in str(field.annotation)


def _sections(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for part in get_args(annotation) for section in _sections(part)]
