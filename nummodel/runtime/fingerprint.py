"""A digest of a model or of settings, the same in every process and on every machine."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.model.declaration import Declaration
from nummodel.result import Result

_CHUNK = 2**20


_EXPORTED = """
AddExpression CallbackParam Cone Constant Constraint ExpCone Expression FiniteSet GeoMean
GeoMeanApprox MatrixFrac MulExpression NonNeg NonPos OpRelEntrConeQuad PSD Parameter Pnorm
PnormApprox PowCone3D PowCone3DApprox PowConeND Power PowerApprox Prod QuadForm RelEntrConeQuad
SOC Sum Trace Variable Zero abs broadcast_to ceil condition_number conj conv convolve cummax
cumprod cumsum dist_ratio dotsort entr exp eye_minus_inv floor gen_lambda_max gmatmul
hermitian_wrap huber imag kl_div kron lambda_max lambda_sum_largest length log log1p log_det
log_sum_exp logistic max maximum min minimum multiply norm1 normNuc norm_inf one_minus_pos
perspective pf_eigenvalue psd_wrap quad_over_lin quantum_rel_entr real rel_entr reshape
sigma_max sign skew_symmetric_wrap sum_largest symmetric_wrap tr_inv transpose upper_tri
von_neumann_entr xexp
""".split()  # noqa: SIM905


def fingerprint(*values: object) -> str:
    """Of declarations, results, arrays, options and plain data. A `Path` stands for its bytes.

    A model is taken as it was declared, so a better compiler does not make it another model.
    """
    digest = _Digest()
    digest.add(values)
    return digest.hash.hexdigest()[:32]


class _Digest:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        # Each node's number. The node is held too, so that its id stays its own.
        self._nodes: dict[int, tuple[int, Any]] = {}

    def _text(self, text: str) -> None:
        self.hash.update(f"{len(text)}:{text}".encode(errors="surrogatepass"))

    def add(self, value: object) -> None:
        if value is None or isinstance(value, str):
            self._text(ascii(None if value is None else str(value)))
        elif isinstance(value, Real | np.bool_):
            self._text(repr(float(value) + 0.0))
        elif isinstance(value, Path):
            with open(value, "rb") as stream:
                self._text(hashlib.file_digest(stream, "sha256").hexdigest())
        elif isinstance(value, Declaration):
            self._declaration(value)
        elif isinstance(value, Result):
            self.add(value.values)
        elif hasattr(value, "is_constant"):
            self._expression(value)
        elif sp.issparse(value):
            matrix = sp.csr_array(value)
            matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
            self.add((matrix.shape, matrix.indptr, matrix.indices, matrix.data))
        elif hasattr(value, "__array__"):
            self._array(np.asarray(value))
        elif isinstance(value, slice):
            self.add((value.start, value.stop, value.step))
        elif dataclasses.is_dataclass(value):
            # Only what was set, so that a later release may add options.
            pairs = ((each, getattr(value, each.name)) for each in dataclasses.fields(value))
            self.add({each.name: given for each, given in pairs if not _is_default(each, given)})
        elif hasattr(value, "edges"):
            self.add(list(value.edges))
        elif isinstance(value, Mapping):
            self.add(sorted(((str(key), value[key]) for key in value), key=lambda pair: pair[0]))
        elif isinstance(value, Iterable):
            self._text("[")
            for each in sorted(value, key=repr) if isinstance(value, set | frozenset) else value:
                self.add(each)
            self._text("]")
        else:
            self._text(type(value).__name__)

    def _array(self, array: Any) -> None:
        if array.dtype.kind not in "biuf":
            self.add(array.tolist())
            return
        self._text(str(array.shape))
        rows = np.atleast_1d(array)
        step = max(1, _CHUNK * len(rows) // max(array.size, 1))
        for first in range(0, len(rows), step):
            self.hash.update(np.ascontiguousarray(rows[first : first + step], "<f8").tobytes())

    def _declaration(self, declared: Declaration) -> None:
        self.add([declared.minimize, [(each.name, each.count) for each in declared.families]])
        for record in declared.variables:
            self._nodes[id(record.variable)] = len(self._nodes), record.variable
            self.add((_family(record), record.variable.shape, record.lower, record.upper))
        for term in declared.terms:
            self.add((_family(term), term.expression))
        for each in declared.constraints:
            shared = each.constraint.id in (declared.shared_ids or ())
            self.add((_family(each), each.equal, shared, each.expression))

    def _expression(self, root: cp.Expression) -> None:
        """Without recursion, since a sum built in a loop can be thousands of nodes deep."""
        waiting = [root]
        while waiting:
            node = waiting.pop()
            if id(node) in self._nodes:
                self._text(f"@{self._nodes[id(node)][0]}")
                continue
            self._nodes[id(node)] = len(self._nodes), node
            self._text(f"{stored_name(type(node))}{tuple(map(int, node.shape))}{len(node.args)}")
            self.add(node.get_data() if node.args else node.value)
            waiting += node.args


@cache
def _stored_names() -> dict[type, str]:
    """CVXPY's classes by their names in format 1, reached through its public interface alone."""
    x, m = cp.Variable(2), cp.Variable((2, 2))
    made = {
        "AddExpression": x + x,
        "NegExpression": -x,
        "MulExpression": m @ x,
        "DivExpression": x / 2,
        "index": x[:1],
        "special_index": x[[1]],
        "Sum": cp.sum(x),
        "Promote": cp.promote(x[0], (2,)),
        "Hstack": cp.hstack([x, x]),
        "Vstack": cp.vstack([x, x]),
        "Concatenate": cp.concatenate([x, x]),
        "transpose": m.T,
        "diag_vec": cp.diag(x),
        "diag_mat": cp.diag(m),
        "Trace": cp.trace(m),
        "QuadForm": cp.quad_form(x, np.eye(2)),
        "MatrixFrac": cp.matrix_frac(x, m),
        "PowerApprox": cp.power(x, 3),
        "PnormApprox": cp.pnorm(x, 3),
        "GeoMeanApprox": cp.geo_mean(x),
        "Power": cp.power(x, 3, approx=False),
        "Pnorm": cp.pnorm(x, 3, approx=False),
        "GeoMean": cp.geo_mean(x, approx=False),
        "Inequality": x <= 0,
        "Equality": x == 0,
    }
    # Every other class was named as CVXPY exports it, and a rename there keeps the export.
    exported = {
        kind: name for name in _EXPORTED if isinstance(kind := getattr(cp, name, None), type)
    }
    return exported | {type(node): name for name, node in made.items()}


def stored_name(kind: type) -> str:
    return _stored_names().get(kind, kind.__name__)


def _family(record: Any) -> str | None:
    return record.family.name if record.family else None


def _is_default(field: "dataclasses.Field[Any]", given: object) -> bool:
    return given is field.default or (isinstance(given, str | Real) and given == field.default)
