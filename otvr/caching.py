"""A cache that does not keep its keys alive."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

_Subject = TypeVar("_Subject")
_Fact = TypeVar("_Fact")


def once_each(find: Callable[[_Subject], _Fact]) -> Callable[[_Subject], _Fact]:
    """Cache a function of one argument. An entry lasts for as long as its argument does."""
    known: weakref.WeakKeyDictionary[_Subject, _Fact] = weakref.WeakKeyDictionary()

    @functools.wraps(find)
    def cached(subject: _Subject) -> _Fact:
        if subject not in known:
            known[subject] = find(subject)
        return known[subject]

    return cached
