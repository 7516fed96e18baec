"""Properties and methods that are computed once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")


class cached(Generic[Value]):
    """As ``functools.cached_property``, which in Python 3.11 makes all instances share one lock."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return cast(Value, self)
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def remembered(method: Callable[..., Value]) -> Callable[..., Value]:
    """A method whose answers are kept by its instance, and so are freed with that."""

    @wraps(method)
    def recall(self: Any, *arguments: Hashable) -> Value:
        answers = vars(self).setdefault("_answers", {})
        key = method.__name__, arguments
        return answers[key] if key in answers else answers.setdefault(key, method(self, *arguments))

    return recall
