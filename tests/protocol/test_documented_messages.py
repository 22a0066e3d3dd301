import json
import re

import pytest

from protocol.transport.codec import CHANNELS, decode
from tests.support.system import ROOT

EXAMPLES = re.findall(r"```json\n(.*?)```", (ROOT / "docs" / "protocol.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("text", EXAMPLES, ids=lambda text: json.loads(text)["type"])
def test_the_examples_in_the_docs_are_valid_and_use_only_real_fields(text):
    fields = json.loads(text)
    direction, channel = next(key for key, types in CHANNELS.items() if fields["type"] in types)
    place = direction if direction.startswith("operator") else f"homes/a/{direction}"
    message = decode(f"hearthgrid/f/{place}/{channel}", text.encode()).message
    assert message.model_dump(mode="json", exclude_unset=True) == fields
