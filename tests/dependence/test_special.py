import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import stdtr

from maxstable.dependence.special import StudentT


@pytest.mark.parametrize("dof", [1, 1.1, 4.4, 50, 1000])
def test_students_tail_keeps_its_relative_accuracy(dof):
    x = np.concatenate([np.linspace(-8, 8, 2001), np.geomspace(1, 1e100, 500), [-np.inf]])
    assert_allclose(StudentT(dof).sf(x), stdtr(dof, -x), rtol=1e-11, atol=1e-290)
