"""The numbers in a study's tables."""

import numpy as np
import pandas as pd

from rdmlib.chapter.studies import intervals, per_cent_change


def test_halving_every_error_is_a_sure_fall_of_half_however_instances_differ():
    old = pd.DataFrame({20: [0.01, 0.1, 5.0], 80: [0.0, 0.0, 0.0]})
    change = per_cent_change(old / 2, old)
    assert np.allclose(change.loc[20], -50)
    assert intervals(change, ".0f").to_list() == ["−50 (−50, −50)", "–"]
