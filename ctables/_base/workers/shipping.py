"""Pickles a job for other processes, and keeps it there, so that each process sets up once."""

import hashlib
import io
import os
import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable
from threading import RLock
from typing import Any, NamedTuple

_KEPT = 8
"""How many jobs and samplers a worker keeps. A job with its sampler takes two places."""

_kept: OrderedDict[str, Any] = OrderedDict()
_lock = RLock()


def _reset_lock() -> None:
    global _lock
    _lock = RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_lock)


class CostlyToUnpickle:
    """Unpickling such an object sets it up, so a worker keeps it for later jobs that hold an equal one."""


class Parcel(NamedTuple):
    token: str
    contents: bytes


def _remember(token: str, load: Callable[[], Any]) -> Any:
    with _lock:  # the other threads of this worker wait for the one set-up
        if token not in _kept:
            _kept[token] = load()
        _kept.move_to_end(token)
        while len(_kept) > _KEPT:
            _kept.popitem(last=False)
        return _kept[token]


def _load_once(contents: bytes) -> Any:
    return _remember(hashlib.sha256(contents).hexdigest(), lambda: pickle.loads(contents))


def pack(job: Any) -> Parcel:
    try:
        from cloudpickle import CloudPickler as Pickler  # comes with Dask, and can pickle lambdas
    except ImportError:
        from pickle import Pickler

    class JobPickler(Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, CostlyToUnpickle):
                Pickler(inner := io.BytesIO()).dump(item)
                return _load_once, (inner.getvalue(),)
            return getattr(super(), "reducer_override", lambda item: NotImplemented)(item)

    try:
        JobPickler(file := io.BytesIO()).dump(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"workers in other processes need a statistic and a law that can be pickled ({error}); "
            "define them at the top of a module, install cloudpickle, or use threads"
        ) from None
    return Parcel(uuid.uuid4().hex, file.getvalue())


def unpack(parcel: Parcel) -> Any:
    """The job, or None if the parcel has only its token and this process does not have the job."""
    with _lock:
        if not parcel.contents and parcel.token not in _kept:
            return None
        return _remember(parcel.token, lambda: pickle.loads(parcel.contents))
