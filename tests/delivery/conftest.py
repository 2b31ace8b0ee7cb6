import pytest

from tests.support.ntfy import ntfy  # noqa: F401
from tests.support.pushover import Pushover
from tests.support.service import ManualClock


@pytest.fixture
def pushover():
    with Pushover(ManualClock()) as stand_in:
        yield stand_in
