"""Arrays in an .npz file. A sparse matrix is kept as its four parts."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

FOLDER = Path(__file__).resolve().parent.parent
PARTS = ("data", "indices", "indptr", "shape")


def load(name: str) -> Any:
    """The arrays as attributes."""
    with np.load(FOLDER / name, allow_pickle=False) as archive:
        arrays = {key: archive[key] for key in archive.files}
    for key in [key.removesuffix(".indptr") for key in arrays if key.endswith(".indptr")]:
        *parts, shape = (arrays.pop(f"{key}.{part}") for part in PARTS)
        arrays[key] = sp.csr_array(tuple(parts), shape=tuple(shape))
    return SimpleNamespace(**arrays)
