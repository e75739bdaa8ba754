"""`./run` itself, with a fake Python in its environment, so that nothing is downloaded."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.gateway import ROOT

PYTEST_ALONE = [sys.executable, "-m", "pytest", "--disable-plugin-autoload"]
PYTHON = """#!/bin/sh
case "$*" in *"pip install"*)
  echo "Collecting click==8.0 (from -r requirements.txt (line 1))"
  echo "  Downloading click-8.0.whl"
  [ -z "${OFFLINE-}" ] || { echo "ERROR: no network" >&2; exit 1; }
esac
"""


@pytest.fixture
def run(tmp_path):
    shutil.copy(ROOT / "run", tmp_path)
    for name in ("requirements.txt", "requirements-test.txt"):
        (tmp_path / name).write_text("# pinned\nclick==8.0\n")
    (tmp_path / "pyproject.toml").touch()
    programs = tmp_path / ".venv/bin"
    programs.mkdir(parents=True)
    entry = f"#!{sys.executable}\nfrom gateway.cli.main import main\nmain()\n"
    for name, text in {"python": PYTHON, "wa-gateway": entry}.items():
        (programs / name).write_text(text)
        (programs / name).chmod(0o700)

    def call(*command, **env):
        env |= os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return call


def test_an_install_shows_progress_and_is_repeated_only_after_a_failure(run):
    failed = run("./run", "--help", OFFLINE="1")
    assert failed.returncode == 1 and "ERROR: no network" in failed.stderr

    first = run("./run", "--help")
    assert "up to 1 packages\n      1: click\n[3/3]" in first.stderr
    assert first.stdout.startswith("Usage: ./run [") and "wa-gateway" not in first.stdout

    second = run("sh", "run", "--help")
    assert (second.stderr, second.stdout) == ("", first.stdout)


def test_the_whole_suite_says_how_long_it_takes(run):
    said = run("./run", "test").stderr
    assert "minutes" in said and "./run test --all" in said
    assert run("./run", "test", "tests/cli").stderr == ""


@pytest.mark.parametrize(
    ("arguments", "result"),
    [([], "1 passed, 1 deselected"), (["--all"], "2 passed"), (["."], "2 passed")],
)
def test_slow_tests_run_with_all_or_by_their_path(run, tmp_path, arguments, result):
    (tmp_path / "test_it.py").write_text(
        "import pytest\ndef test_a(): pass\n@pytest.mark.slow\ndef test_b(): pass\n"
    )
    assert result in run(*PYTEST_ALONE, "-p", "tests.support.slow", *arguments).stdout


def test_a_test_run_ends_with_what_was_skipped_and_how_to_get_it(run, tmp_path):
    (tmp_path / "test_it.py").write_text(
        "from tests.support.isolation import require_tool\n"
        "def test_a(): require_tool('php')\n"
        "def test_b(): require_tool('php')\n"
        "def test_c(): require_tool('node')\n"
    )
    done = run("env", "CI=", "PATH=", *PYTEST_ALONE, "-p", "tests.support.skips", "test_it.py")
    assert "2 skipped: needs php" in done.stdout
    assert "apt install nodejs php-cli\n" in done.stdout
