import numpy as np
import pytest
import scipy.sparse as sp

from nummodel.arrays import product_range


@pytest.mark.parametrize(
    ("stored", "least", "most"),
    [([2.0, 3.0], 2.0, np.inf), ([2.0, -3.0], -np.inf, 8.0), ([2.0, 0.0], 2.0, 8.0)],
    ids=["positive", "mixed", "a stored zero"],
)
def test_the_range_of_a_product_with_an_open_end(stored, least, most):
    matrix = sp.csr_array((stored, [0, 1], [0, 2]), shape=(1, 2))
    low, high = product_range(matrix, np.array([1.0, 0.0]), np.array([4.0, np.inf]))
    assert (low[0], high[0]) == (least, most)
    assert matrix.data.tolist() == stored
