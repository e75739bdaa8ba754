import pytest


@pytest.fixture(scope="session")
def backup_of_shared(shared_gateway, tmp_path_factory):
    path = tmp_path_factory.mktemp("backup") / "shared.tar.gz"
    assert shared_gateway.cli("backup", path).returncode == 0
    return path
