"""Keeps facts about objects that cannot hold them."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

_Subject = TypeVar("_Subject")
_Fact = TypeVar("_Fact")


def once_each(find: Callable[[_Subject], _Fact]) -> Callable[[_Subject], _Fact]:
    """Keeps what a function finds out about its argument, for as long as that lives."""
    known: weakref.WeakKeyDictionary[_Subject, _Fact] = weakref.WeakKeyDictionary()

    @functools.wraps(find)
    def cached(subject: _Subject) -> _Fact:
        if subject not in known:
            known[subject] = find(subject)
        return known[subject]

    return cached
