"""neonize, loaded without the libraries that only its convenience methods use.

Those methods fetch URLs, read local files and run FFmpeg; the gateway calls none of them. Leaving
their imports out saves over 17 MB for each account, and neonize cannot download a binary either.

It relies on neonize not calling those libraries while it loads, on its looking up `log_whatsmeow`
when it connects, on its opening its Go library with `ctypes.CDLL`, and on a private switch in
protobuf's C module.
"""

import ctypes
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from google.protobuf.internal import api_implementation

from gateway.connectors.linked.channel import LIBRARY_COPY_VARIABLE

_LEFT_OUT = (
    "PIL",
    "httpx",
    "linkpreview",
    "magic",
    "phonenumbers",
    "requests",
    "segno",
    "tqdm",
    "concurrent.futures.process",
    "neonize.utils.ffmpeg",
    "neonize.utils.sticker",
)


class _LeftOut(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return type(name, (_Unusable,), {})


class _UnusableType(type):
    def __getattr__(cls, name: str) -> Any:
        return cls

    def __call__(cls, *arguments: Any, **options: Any) -> NoReturn:
        raise RuntimeError(f"neonize called {cls.__name__}, which the gateway leaves out.")


class _Unusable(metaclass=_UnusableType):
    pass


class _LibraryOrCopy(ctypes.CDLL):
    """Opens the copy that announces another version (`library_copy`), if `serve` names one."""

    def __init__(self, name: str, *arguments: Any, **options: Any) -> None:
        copy = os.environ.get(LIBRARY_COPY_VARIABLE)
        is_replaced = copy and Path(copy).name == Path(name or "").name
        super().__init__(copy if is_replaced else name, *arguments, **options)


_ctypes: Any = ctypes
_plain_library, _ctypes.CDLL = ctypes.CDLL, _LibraryOrCopy
_placeholders = {name: _LeftOut(name) for name in _LEFT_OUT if name not in sys.modules}
sys.modules.update(_placeholders)
try:
    from neonize import client, events, exc
    from neonize._binder import ProxySettings
    from neonize.client import NewClient
    from neonize.proto import Neonize_pb2 as wire
    from neonize.proto.waCompanionReg.WAWebProtobufsCompanionReg_pb2 import DeviceProps
    from neonize.proto.waE2E import WAWebProtobufsE2E_pb2 as e2e
    from neonize.utils import enum as options
finally:
    _ctypes.CDLL = _plain_library
    for _name in _placeholders:
        del sys.modules[_name]

# `connect` imports it again, only to warn if FFmpeg is missing, which the gateway does not need.
_ffmpeg: Any = sys.modules.setdefault("neonize.utils.ffmpeg", _LeftOut("neonize.utils.ffmpeg"))
_ffmpeg.check_ffmpeg_available = lambda: True

# Go reads protobufs nested 10,000 deep; Python would refuse them past 100.
api_implementation._c_module.SetAllowOversizeProtos(True)  # type: ignore[attr-defined]


def follow_log(listener: Callable[[wire.LogEntry], None]) -> None:
    """From the next `connect` on, Go hands each log entry to `listener`, and waits for it."""
    logging.getLogger("neonize.utils.log").setLevel(logging.DEBUG)
    client.log_whatsmeow = lambda address, size: listener(
        wire.LogEntry.FromString(ctypes.string_at(address, size))
    )


__all__ = [
    "DeviceProps",
    "NewClient",
    "ProxySettings",
    "client",
    "e2e",
    "events",
    "exc",
    "follow_log",
    "options",
    "wire",
]
