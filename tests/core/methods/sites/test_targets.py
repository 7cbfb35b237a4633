"""The filters, on the cases that the manual's table describes."""

import numpy as np
import pytest

from sarchange.core.methods.sites.targets import TARGETS


@pytest.mark.parametrize(
    ("look_for", "vv", "vh", "days", "has_ended", "is_kept"),
    [
        ("construction", 1, 8, 0, False, True),
        ("construction", 9, 9, 900, True, False),
        ("forest loss", 5, 5, 42, True, True),
        ("forest loss", 5, 5, 36, True, False),
        ("forest loss", 2, 4, 36, True, True),
        ("forest loss", 2, 4, 24, True, False),
        ("forest loss", 5, 5, 0, False, True),
        ("forest loss", 6, 1, 100, True, False),
        ("forest loss", 6, 0, 100, True, True),  # VH does not show this site
        ("flood", 3, 1, 120, True, True),
        ("flood", 2.9, 2.9, 12, True, False),
        ("flood", 9, 9, 132, False, False),
    ],
)
def test_what_a_target_keeps(look_for, vv, vh, days, has_ended, is_kept):
    target, steps = TARGETS[look_for], np.array([vv, vh])
    assert target.keeps(steps, target.channel(steps, ("VV", "VH")), days, has_ended) == is_kept
