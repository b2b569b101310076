"""Immutable values."""

import pickle

import attrs
import pytest

from maxstable._core.estimator import Frozen


class Base(Frozen):
    side: str = "above"


class Annotated(Base):
    side: str = "below"
    level: float = 1.0


def test_an_undecorated_subclass_is_a_value():
    value = Annotated(level=2.0)
    assert pickle.loads(pickle.dumps(value)) == value != Annotated()
    assert value.get_params() == {"side": "below", "level": 2.0}


def test_a_default_that_would_be_ignored_is_refused():
    with pytest.raises(TypeError, match="side: str = 'below'"):

        @attrs.frozen
        class Put(Base):
            side = "below"
