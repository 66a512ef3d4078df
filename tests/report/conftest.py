import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes outside pyplot. Once the test is over they must draw, with no warning."""
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()
