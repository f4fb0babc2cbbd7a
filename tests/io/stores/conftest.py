import os
import uuid

import fsspec.config
import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def small():
    rng = np.random.default_rng(5)
    found = (rng.random((15, 3, 1)) < 0.6) & (rng.random((15, 3, 2)) < 0.7)
    labels = {"site": [f"S{k}" for k in range(15)], "year": [2001, 2002, 2003], "visit": [1, 2]}
    return xr.DataArray(found.astype(np.float32), labels, list(labels), "detected")


@pytest.fixture
def bucket(monkeypatch):
    """On a mock S3 server on loopback, with no way to any other."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_ENDPOINT_URL": endpoint}
    settings |= dict.fromkeys(["NO_PROXY", "no_proxy"], "127.0.0.1")
    settings |= dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], os.devnull)
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    options = {"endpoint_url": endpoint, "key": "mock", "secret": "mock"}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    try:
        s3fs.S3FileSystem(skip_instance_cache=True, **options).mkdir(own := uuid.uuid4().hex)
        yield f"s3://{own}"
    finally:
        server.stop()
