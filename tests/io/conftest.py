import warnings

import pytest


@pytest.fixture(autouse=True)
def only_our_warnings():
    """A library's warning would reach users as noise, so here it fails the test."""
    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("error", category, append=True)  # a test's own marks come first
        yield


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
