import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def public_data():
    """The folder of real public files, which is not part of the repository."""
    folder = Path(os.environ.get("AGRISCALE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data folder is absent; set AGRISCALE_DATA to it")
    return folder


@pytest.fixture(scope="session")
def client():
    from distributed import Client

    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with Client(dashboard_address="127.0.0.1:0", set_as_default=False, **options) as client:
        yield client
