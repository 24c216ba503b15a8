"""The numbers in printed tables."""

import pytest

from robustbf.report.tables.text import with_interval


@pytest.mark.parametrize(
    ("mean", "half_width", "text"),
    [
        (4, 1.8e-8, "4.000 +/- 0.000"),
        (4, 0.0042, "4.000 +/- 0.004"),
        (2e-5, 3.1e-6, "2.00e-05 +/- 3.10e-06"),
        (2e-5, 1e-12, "2.00e-05 +/- 0.000"),
    ],
)
def test_an_interval_is_rounded_as_its_mean(mean, half_width, text):
    assert with_interval(mean, half_width) == text
