import signal

import pytest

from tests.cli.conftest import command, record  # noqa: F401


@pytest.fixture(autouse=True)
def usual_ctrl_c():
    """A test run in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
