from pathlib import Path

import pytest


@pytest.fixture
def shared_data():
    """The folder of measured data beside the checkout. It is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data sets are not beside this checkout")
    return folder
