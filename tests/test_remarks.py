import pickle

import numpy as np
import pytest

from halm_cli import HalmError, denoise
from halm_cli.remarks import Option, Remark, for_caller


@pytest.mark.parametrize(
    ("value", "as_flag", "as_keyword"),
    [
        (None, "--an-option", "an_option"),
        (50, "--an-option 50", "an_option=50"),
        (3.05e-5, "--an-option 3.05e-05", "an_option=3.05e-05"),
        ("fast", "--an-option fast", 'an_option="fast"'),
        (True, "--an-option", "an_option=True"),
        (False, "--no-an-option", "an_option=False"),
        ((1, 2), "--an-option 1,2", "an_option=(1, 2)"),
    ],
)
def test_an_option_is_spelled_as_a_flag_and_as_a_keyword(value, as_flag, as_keyword):
    remark = pickle.loads(pickle.dumps(Remark("{}: {}.", "Note", Remark("pass {an_option}", an_option=value))))
    assert Option("an_option", value) in remark.parts
    assert (str(remark), for_caller(remark)) == (f"Note: pass {as_flag}.", f"Note: pass {as_keyword}.")


def test_what_the_user_gave_is_never_taken_for_an_option():
    with pytest.raises(HalmError, match=r"^model must be one of .*, not '--max-iter \{a\}'"):
        denoise(np.zeros((8, 8)), model="--max-iter {a}")


def test_a_caller_gets_plain_strings():
    (warning,) = denoise(np.eye(8), a=0.01, max_iter=2).warnings
    assert type(warning) is str
