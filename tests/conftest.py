import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from agriscale.engine.cluster import Engine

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
    with Engine(workers=2) as engine:
        yield engine.client
