"""How a public class keeps its workings out of the interface, yet open to the package."""

from typing import Any, Generic, TypeVar

Inner_co = TypeVar("Inner_co", covariant=True)


class Wrapper(Generic[Inner_co]):
    """A public object around an internal one, whose members have plain names."""

    _inner: Inner_co


def inner(wrapper: Wrapper[Inner_co]) -> Inner_co:
    """The internal object. This is the only way in from another file."""
    return wrapper._inner


Public = TypeVar("Public", bound=Wrapper[Any])


def wrapped(kind: type[Public], internal: object) -> Public:
    """A public object around a finished internal one, for a class whose constructor computes."""
    wrapper = kind.__new__(kind)
    wrapper._inner = internal
    return wrapper
