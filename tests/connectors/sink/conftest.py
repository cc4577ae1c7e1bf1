import pytest


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.postgres)])
def url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/results.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def urls(postgres, tmp_path):
    """Both at once, for a test whose workers take longer than its databases."""
    return [postgres.new_database(), f"sqlite:///{tmp_path}/results.db"]
