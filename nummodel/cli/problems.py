"""`nummodel problems`."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from nummodel.cli import flags, terminal
from nummodel.errors import InputError
from nummodel.files.writing import write_atomic
from nummodel.spec import bundled

Name = Annotated[str | None, typer.Argument(metavar="[NAME]", help="The problem to show.")]
Copy = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Copy its spec to this new file, or folder."),
]


def problems(name: Name = None, out: Copy = None, as_json: flags.Json = False) -> None:
    """List the bundled problems, show one, or copy one out to edit."""
    if name is None:
        if out is not None:
            raise InputError("--out copies one problem; name it")
        return _list(as_json)
    text = bundled.path(name).read_text(encoding="utf-8")
    if out is not None:
        out = out / f"{name}.toml" if os.path.isdir(out) else out
        if os.path.isfile(out):
            raise InputError(f"{out}: it exists already, and may hold your edits; name a new file")
        write_atomic(out, text)
    if as_json:
        record = {"format": 1, "name": name, "description": bundled.description(name), "spec": text}
        terminal.write(json.dumps(record))
    elif out is None:
        terminal.write(text, end="")
    else:
        terminal.write(f"Wrote {out}. Edit it, then run: nummodel solve {out}")


def _list(as_json: bool) -> None:
    descriptions = {name: bundled.description(name) for name in bundled.names()}
    if as_json:
        return terminal.write(json.dumps({"format": 1, "problems": descriptions}))
    from nummodel.report.grid import grid

    terminal.show([grid(["problem", "what it is"], list(descriptions.items()), words=2)])
