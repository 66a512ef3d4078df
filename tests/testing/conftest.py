import pytest
from hypothesis import HealthCheck, settings


@pytest.fixture
def seeded():
    """Hypothesis settings that repeat, read no clock and leave no files."""
    return lambda examples, **more: settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
        **more,
    )
