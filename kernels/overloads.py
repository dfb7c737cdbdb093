"""One name for several helpers, of which the type of the first argument picks one at compile time."""

from collections.abc import Callable
from typing import Any

import numba


def overloaded(choose: Callable[[Any], Any]) -> Any:
    """`choose` gets numba's type of the first argument. The call compiles as if it named the chosen helper."""
    front: Any = numba.njit(lambda: None)
    front.get_call_template = lambda kinds, named: choose(kinds[0]).get_call_template(kinds, named)
    front.get_overload = lambda kinds: choose(kinds[0]).get_overload(kinds)
    return front
