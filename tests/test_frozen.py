"""`Frozen` classes behave as frozen dataclasses do."""

import pickle
from dataclasses import FrozenInstanceError, asdict, replace

import pytest

from halm_cli.frozen import Frozen


class Span(Frozen):
    start: int
    stop: int = 9

    def __post_init__(self):
        if self.stop < self.start:
            raise ValueError("backwards")


class NamedSpan(Span):
    name: str = ""


class OtherSpan(Span):
    pass


def test_fields_are_given_by_place_or_name_and_keep_their_order():
    span = NamedSpan(1, name="x")
    assert list(asdict(span).items()) == list(vars(span).items()) == [("start", 1), ("stop", 9), ("name", "x")]
    assert repr(span) == "NamedSpan(start=1, stop=9, name='x')"


@pytest.mark.parametrize(
    ("values", "named"), [((), {}), ((), {"stop": 2}), ((1, 2, 3), {}), ((1,), {"start": 1}), ((1,), {"end": 2})]
)
def test_missing_extra_and_repeated_values_are_refused(values, named):
    with pytest.raises(TypeError, match="Span takes start, stop"):
        Span(*values, **named)


def test_equal_values_of_one_class_are_equal_also_after_pickling():
    assert len({Span(1), Span(1, 9), pickle.loads(pickle.dumps(Span(1)))}) == 1
    assert Span(1) not in (Span(2), OtherSpan(1), (1, 9))


def test_a_change_makes_a_copy_which_is_checked():
    span = Span(1)
    assert replace(span, stop=5) == Span(1, 5)
    with pytest.raises(ValueError, match="backwards"):
        replace(span, stop=0)
    with pytest.raises(FrozenInstanceError):
        span.stop = 5


def test_an_attribute_that_is_no_field_can_be_set_and_is_not_compared():
    span = Span(1)
    span.length = 8
    assert (span.length, span) == (8, Span(1))
