"""The `cholmod` marker and fixture: such a test needs scikit-sparse, and CI must have it."""

import os

import pytest

os.environ["MPLBACKEND"] = "agg"


def require_cholmod():
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError:
        under_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
        (pytest.fail if under_ci else pytest.skip)("scikit-sparse is not installed")


@pytest.fixture
def cholmod():
    require_cholmod()


def pytest_runtest_setup(item):
    if item.get_closest_marker("cholmod"):
        require_cholmod()
