"""Leaves out the tests marked `slow`, unless `--all` is given or paths are named."""

import pytest


def runs_slow_tests(config):
    return config.getoption("--all") or config.args_source == pytest.Config.ArgsSource.ARGS


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not runs_slow_tests(config):
        config.hook.pytest_deselected(items=[each for each in items if _is_slow(each)])
        items[:] = [each for each in items if not _is_slow(each)]


def _is_slow(item):
    return item.get_closest_marker("slow") is not None
