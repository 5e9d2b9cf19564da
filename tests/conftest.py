"""Settings for the whole suite."""

import os

import pytest
from hypothesis import settings

from sepfeti.launch.mpi import threads

threads.set_defaults()
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="count a skip as a failure, except where the shared folder beside the repository is absent",
    )


def _refuse_skip(config, report):
    if report.skipped and config.getoption("--no-skips") and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1]
        if "shared" not in reason or os.path.isdir(config.rootpath.parent / "shared"):
            report.outcome, report.longrepr = "failed", f"skipped, which --no-skips forbids: {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip(item.config, (yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip(collector.config, (yield))
