"""The header with which a request can be repeated safely."""

from typing import Annotated

from fastapi import Header

Key = Annotated[
    str | None, Header(max_length=200, description="Sent again with the same body, it gives the first one's event.")
]
