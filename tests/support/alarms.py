import pytest


@pytest.fixture
def heard(service, receiver):
    """What a receiver has heard of measured lows and silence, once all is delivered."""
    service.hook(receiver, kinds=["low", "urgent_low", "no_data"])

    def so_far():
        service.settle()
        return receiver.heard()

    return so_far
