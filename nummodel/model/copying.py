"""Copying a declaration, to this process or another. No user's file is ever read here.

A copy keeps CVXPY's ids, so that a result of either model is understood by both.
"""

import copyreg
import io
import pickle
from dataclasses import replace
from typing import cast

import cvxpy as cp
from cvxpy.lin_ops import lin_utils

from nummodel.model.declaration import Declaration


class _Pickler(pickle.Pickler):
    dispatch_table = copyreg.dispatch_table | {
        # A problem's cached solver cannot travel.
        cp.Problem: lambda problem: (cp.Problem, (problem.objective, problem.constraints))
    }


def dumps(declared: Declaration) -> bytes:
    _Pickler(stream := io.BytesIO()).dump((replace(declared, digest=None), lin_utils.get_id()))
    return stream.getvalue()


def loads(packed: bytes) -> Declaration:
    declared, next_id = pickle.loads(packed)
    # A new variable must not get the id of one that has arrived.
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, next_id)
    return cast(Declaration, declared)
