from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def examples() -> Path:
    return Path(__file__).parents[3] / "docs" / "examples"


@pytest.fixture
def losses() -> np.ndarray:
    """In cents, with many zeros and ties."""
    random = np.random.default_rng(1)
    return (random.lognormal(0, 1, (400, 3)) * (random.random((400, 3)) < 0.6)).round(1)
