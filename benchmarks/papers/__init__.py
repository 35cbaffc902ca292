"""The five studies' figures, as published and as the product computes them. `make papers` prints them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    case: str
    published: str
    computed: str
    reason: str = ""
    """For any difference."""
