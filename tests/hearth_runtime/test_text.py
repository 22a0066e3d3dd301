"""Which encoding a file is read in."""

import random
import string
from pathlib import Path

import pytest

from hearth_runtime.errors import InputError
from hearth_runtime.files.text import decode


@pytest.mark.parametrize("form", ['[store]\npassword = "{}"\n', "{}"])
def test_valid_utf_8_is_read_as_utf_8_however_noisy(form):
    draw = random.Random(0)
    for _ in range(120):
        text = form.format("".join(draw.choices(string.ascii_letters + string.digits + "!$#%&*äö§€", k=16)))
        assert decode(Path("f"), text.encode()) == text


def test_noise_that_is_not_utf_8_is_refused():
    with pytest.raises(InputError, match="not a text file"):
        decode(Path("f"), b"\x89PNG\x01\x02\x03\xff\x1b")
