from pathlib import Path

import pytest

from tests.support.isolation import require_isolation


@pytest.mark.real_start
def test_serve_and_its_workers_run_without_pydantic(new_gateway):
    """Its compiled core shows in a process's memory map, as msgspec's does."""
    require_isolation()  # For /proc.
    gateway = new_gateway().start()
    gateway.get("/schema/openapi.json")
    gateway.request("GET", "/")
    workers = gateway.children("workers")

    assert workers
    for pid in (gateway.process.pid, *workers):
        mapped = Path(f"/proc/{pid}/maps").read_text()
        assert "msgspec" in mapped
        assert "pydantic_core" not in mapped
