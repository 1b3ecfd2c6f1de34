import numpy as np
import pytest

from conslaw import Cells, Grid, Interval
from conslaw.studies.resampling import cells, resampled, restricted, with_cells


@pytest.mark.parametrize("axis", [Interval(0, np.pi, 65), Cells(0, np.pi, 64)], ids=repr)
@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: np.exp(np.cos(x)) * (1 + 1j * np.sin(x)), 1e-12),  # even and odd
        (lambda x: np.exp(np.sin(x + 0.3)), 1e-9),
        (lambda x: np.exp(-4 * (x - 1.5) ** 2), 1e-8),  # nearly flat at the walls, but not even
    ],
)
def test_data_between_walls_are_interpolated_to_a_finer_grid_and_back(axis, function, error):
    coarse = Grid(x=axis)
    fine = with_cells(coarse, [2 * count for count in cells(coarse)])
    given, expected = (function(grid.coords["x"]) for grid in (coarse, fine))
    assert abs(resampled(given, coarse, fine) - expected).max() < error
    assert abs(restricted(expected, fine, coarse) - given).max() < error
