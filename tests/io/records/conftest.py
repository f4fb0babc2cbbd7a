import pytest

from metapop.io.tables.formats import streaming


@pytest.fixture(params=["whole", "streamed"])
def either_way(request, monkeypatch):
    """Read each table as a small one is, and as a large one is."""
    if request.param == "streamed":
        monkeypatch.setattr(streaming, "SMALL_ROWS", 0)
        monkeypatch.setattr(streaming, "SMALL_BYTES", 0)
