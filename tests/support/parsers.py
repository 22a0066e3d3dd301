"""Feeds a parser any input. It must give a value or its own refusal, within the caps.

HEARTHGRID_EXAMPLES=5000 explores with that many new inputs for each parser, in place of the usual seeded few.
"""

import json
import os
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hearth_runtime.errors import InputError
from tests.support.caps import capped
from tests.support.damage import encoded

_EXPLORED = int(os.environ.get("HEARTHGRID_EXAMPLES", 0))
_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda parts: st.lists(parts, max_size=3) | st.dictionaries(st.text(max_size=4), parts, max_size=3),
    max_leaves=5,
)
_ARBITRARY = st.binary() | st.text().map(encoded) | _JSON.map(json.dumps).map(encoded)


def as_bytes(sample):
    return sample if isinstance(sample, bytes) else encoded(sample if isinstance(sample, str) else json.dumps(sample))


@dataclass(frozen=True)
class Parser:
    read: Callable
    """Takes a file's path. It may assert more of the value."""
    samples: Sequence
    ways: Sequence[Callable]
    refusal: type[Exception] | tuple[type[Exception], ...] = InputError
    examples: int = 40

    def outcome(self, folder, content):
        """The refusal's message, or None for a value."""
        (path := folder / "input").write_bytes(as_bytes(content))
        with capped():
            try:
                self.read(path)
            except self.refusal as error:
                message = str(error)
            else:
                return None
        assert message.replace(str(path), "").strip(": ").encode(), "the refusal gives no cause that can be printed"
        return message

    def damaged(self, seed):
        rng = random.Random(seed)
        content = as_bytes(rng.choice(self.samples))
        for way in rng.choices(self.ways, k=rng.choice([1, 1, 1, 2, 2, 4])):
            content = way(rng, content)
        return content

    def check(self, folder):
        for sample in self.samples:
            assert self.outcome(folder, sample) is None, "damage to a sample that is refused anyway would prove little"
        count = _EXPLORED or self.examples
        # Hypothesis draws only the seed: drawing each step would cost more than most parsers do.
        for inputs, examples in (_ARBITRARY, count // 6), (st.integers(0, 2**64).map(self.damaged), count):

            @settings(max_examples=max(examples, 1), derandomize=not _EXPLORED)
            @given(inputs)
            def gives_a_value_or_refuses(content):
                self.outcome(folder, content)

            gives_a_value_or_refuses()

    def check_case(self, folder, content, cause):
        """With no `cause`, a value is expected. Large content is given as a function that makes it."""
        message = self.outcome(folder, content() if callable(content) else content)
        assert message is None if cause is None else cause in (message or ""), message


def each_case(cases):
    return pytest.mark.parametrize(("name", "content", "cause"), cases.values(), ids=cases)


def assert_sound(series):
    """What `Intervals` promises."""
    for found in series.values():
        assert np.isfinite([found.starts, found.ends, found.values]).all()
        assert (found.starts < found.ends).all()
        assert (found.ends[:-1] <= found.starts[1:] + 1e-3).all()
