"""What all tests share. One marked `cholmod` needs scikit-sparse, and CI must have it."""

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


@pytest.fixture(autouse=True, scope="session")
def only_declared_kernels():
    """A call with other types than the annotations give would compile in the middle of a solve."""
    from ipfem.core.compiled.jit import Kernel

    entry_for = Kernel._entry_for

    def checked(kernel, kinds):
        assert kinds == kernel.declared, f"{kernel.function.__name__} is declared with other types"
        return entry_for(kernel, kinds)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "_entry_for", checked)
        yield
