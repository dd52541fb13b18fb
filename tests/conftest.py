import compileall
import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

YOUNG_OBJECTS = 50_000
"""Allocations between garbage collections. At 700, they take a quarter of an OPC UA server's start."""


def pytest_configure(config):
    """Where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would compile the agent anew."""
    gc.set_threshold(YOUNG_OBJECTS)
    if not hasattr(config, "workerinput"):
        for folder in ("agent", "models", "tests/support"):
            compileall.compile_dir(config.rootpath / folder, quiet=2)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every outside program, so there a skip means that something went untested."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


def pytest_collection_modifyitems(items):
    """Files that wait on real processes start first, so that no long one runs alone at the end."""
    first = ("agent", "web", "live_grades", "opcua", "hmi", "simulator", "reactor")
    items.sort(key=lambda item: item.path.parent.name not in first)
