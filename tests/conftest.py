import logging
import os
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import fsspec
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


@pytest.fixture(scope="session")
def _object_store():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def bucket(_object_store):
    """An empty bucket on a mock S3 server on loopback: its url, options and file system."""
    options = {"key": "made-up-key", "secret": "made-up-secret", "endpoint_url": _object_store}
    system, name = fsspec.filesystem("s3", **options), uuid4().hex
    system.mkdir(name)
    return SimpleNamespace(url=f"s3://{name}", options=options, system=system)
