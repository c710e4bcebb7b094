import pytest

from tests.helpers import make, shared_csv


@pytest.fixture
def df():
    return make()


@pytest.fixture
def odisha():
    return shared_csv("odisha_calls.csv")


@pytest.fixture
def zozo():
    rows = shared_csv("zozo_men.csv").rename(columns={"item_id": "arm", "click": "outcome"})
    return rows.assign(batch=rows["timestamp"].str[:10])
