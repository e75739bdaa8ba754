"""What can be checked of the image, the compose files and the units without running them."""

import json
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

from gateway.base.settings import parse_settings, setting_names
from tests.support.gateway import ROOT
from tests.support.isolation import require_tool

DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()


def test_the_page_on_settings_lists_each_one_with_its_default():
    rows = re.findall(
        r"^\| `([A-Z0-9_]+)` \| (.*?) \|", (ROOT / "docs/settings.md").read_text(), re.M
    )
    assert sorted(name for name, _ in rows) == sorted(setting_names())
    stated = {name: cell.strip("`") for name, cell in rows if re.fullmatch("`[^`]+`", cell)}
    assert len(stated) > 15
    assert parse_settings(stated) == parse_settings({})


def test_the_image_gets_every_package_of_the_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    ignored = (ROOT / "docker/Dockerfile.dockerignore").read_text().splitlines()
    for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        assert f"COPY {package} {package}\n" in DOCKERFILE and f"!{package}" in ignored
    assert re.search("^asyncpg==", (ROOT / "requirements.txt").read_text(), re.M)


def test_every_python_runs_the_versions_that_are_tested():
    served, tested = (
        re.findall(r"^(\S+)==(\S+)", (ROOT / name).read_text(), re.M)
        for name in ("requirements.txt", "requirements-test.txt")
    )
    assert served and set(served) <= set(tested)
    assert tested == list(dict(tested).items())


def test_the_images_health_check_follows_readiness(gateway, new_receiver):
    _, *arguments = json.loads(re.search(r"HEALTHCHECK.*\n +CMD (.*)", DOCKERFILE)[1])
    for port, code in ((gateway.port, 0), (new_receiver(lambda request: 503).port, 1)):
        assert (
            subprocess.call([sys.executable, *arguments], env={"GATEWAY_PORT": str(port)}) == code
        )


@pytest.mark.parametrize("name", ["compose.yaml", "compose.postgres.yaml"])
def test_a_compose_files_settings_are_real_and_let_bots_be_reached(name):
    compose = yaml.safe_load((ROOT / "docker" / name).read_text())
    given = {
        name: re.sub(
            r"\$\{\w+(?::?-([^}]*)|:\?[^}]*)\}",
            lambda found: "x" if found[1] is None else found[1],
            value,
        )
        for name, value in compose["services"]["gateway"]["environment"].items()
    }
    assert given.keys() <= setting_names()
    allowed = parse_settings(given).private_targets
    (network,) = compose["networks"]["default"]["ipam"]["config"]
    assert list(map(str, allowed.networks)) == [network["subnet"]]
    assert allowed.names("host.docker.internal")
    caddy = yaml.safe_load((ROOT / "docker/compose.https.yaml").read_text())["services"]["caddy"]
    assert (
        f"{caddy['networks']['default']['ipv4_address']}/32"
        in parse_settings(given).trusted_proxies
    )
    assert compose["services"]["caddy"]["extends"]["file"] == "compose.https.yaml"
    folder = parse_settings(given).compose_env_file.parent
    assert f".:{folder}:ro" in compose["services"]["gateway"]["volumes"]


def test_systemd_accepts_the_units(tmp_path):
    for unit in (ROOT / "deploy").glob("wa-gateway*"):
        # It also checks that the program exists.
        text = unit.read_text().replace("/opt/wa-gateway/bin/wa-gateway", sys.executable)
        (tmp_path / unit.name).write_text(text)
    command = [require_tool("systemd-analyze"), "verify", *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "wa-gateway" not in done.stderr, done.stderr
