import numpy as np
import pytest


@pytest.fixture(scope="session")
def users(tmp_path_factory):
    """Data for load-balancing in NumPy files, with just enough users to be read in rows."""
    folder, rng = tmp_path_factory.mktemp("users"), np.random.default_rng(0)
    np.save(folder / "latency.npy", rng.uniform(50, 100, (50_000, 3)))
    np.save(folder / "demand.npy", rng.uniform(4.5, 13.5, 50_000))
    return {name: str(folder / f"{name}.npy") for name in ("latency", "demand")}


@pytest.fixture(scope="session")
def users_alone(users):
    import nummodel as nm

    return nm.load("load-balancing", users).solve()
