"""Downloads and decrypts a file a piece at a time. neonize would hold it in memory 7 times over."""

import base64
import hashlib
import hmac
import logging
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import urljoin

from gateway.connectors.linked.device.command_context import CommandContext
from gateway.connectors.linked.translate.files import media_pointer
from gateway.model.commands import Fetched, FetchMedia
from gateway.model.failures import ConnectorError, later, refused

log = logging.getLogger(__name__)

# The sender chooses the path, and never the host.
_HOST = "mmg.whatsapp.net"
_ORIGIN = f"https://{_HOST}"
_MEDIA_URL = re.compile(r"https://[a-z0-9.-]+\.whatsapp\.net/[!-~]*")
_HEADERS = {"Origin": "https://web.whatsapp.com", "Referer": "https://web.whatsapp.com/"}
_MOST_REDIRECTS = 3
_SILENT_SECONDS, _WHOLE_SECONDS = 20, 110
_CHUNK_BYTES, _MAC_BYTES = 256 * 1024, 10

_in_memory = threading.Lock()


class _Unreachable(Exception):
    pass


def _fetch_media(context: CommandContext, command: FetchMedia) -> Fetched:
    pointer = media_pointer(command.source)
    ((field, part),) = pointer.ListFields()
    kind = field.name.removesuffix("Message").replace("sticker", "image")
    if part.fileLength > command.max_bytes:
        raise _too_large()
    digest = base64.urlsafe_b64encode(part.fileEncSHA256).decode()
    url = f"{_ORIGIN}{part.directPath}&hash={digest}&mms-type={kind}&__wa-mms="
    if not (part.directPath.startswith("/") and _MEDIA_URL.fullmatch(url)):
        raise _damaged()
    path = Path(command.path)
    try:
        with path.open("wb") as file:
            try:
                _write(file, _decrypted(_download(url, context.proxy), kind, part), command)
            except _Unreachable as error:
                # neonize alone knows the other hosts that WhatsApp has named for this connection.
                log.warning("Cannot reach %s (%s): downloading in memory", _ORIGIN, error)
                with _in_memory:
                    _write(file, [context.client.download_any(pointer)], command)
        context.commit()
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return Fetched()


def _write(file: BinaryIO, chunks: Iterable[bytes], command: FetchMedia) -> None:
    """The sender states the length, so the file itself is measured too."""
    for chunk in chunks:
        if file.tell() + len(chunk) > command.max_bytes:
            raise _too_large()
        try:
            file.write(chunk)
        except OSError as error:
            raise later("disk_error", f"Cannot write the file: {error.strerror}.") from None


def _decrypted(chunks: Iterable[bytes], kind: str, part: Any) -> Iterator[bytes]:
    """AES-CBC, followed by a cut HMAC. Raises at the end when a check fails."""
    # Imported here, like urllib3 below, so that an account without files does not pay for it.
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF
    from cryptography.hazmat.primitives.padding import PKCS7

    keys = HKDF(SHA256(), 112, None, f"WhatsApp {kind.title()} Keys".encode()).derive(part.mediaKey)
    decryptor = Cipher(algorithms.AES(keys[16:48]), modes.CBC(keys[:16])).decryptor()
    mac, unpadder = hmac.new(keys[48:80], keys[:16], "sha256"), PKCS7(128).unpadder()
    digest, tail = hashlib.sha256(), b""
    # A business's header file may be public. As in whatsmeow, a key does not say otherwise.
    is_plain = not part.fileEncSHA256
    for chunk in chunks:
        if not is_plain:
            data = tail + chunk
            sealed, tail = data[:-_MAC_BYTES], data[-_MAC_BYTES:]
            mac.update(sealed)
            chunk = unpadder.update(decryptor.update(sealed))
        digest.update(chunk)
        yield chunk
    if not is_plain:
        if not hmac.compare_digest(mac.digest()[:_MAC_BYTES], tail):
            raise _damaged()
        try:
            last = unpadder.update(decryptor.finalize()) + unpadder.finalize()
        except ValueError:
            raise _damaged() from None
        digest.update(last)
        yield last
    if digest.digest() != part.fileSHA256:
        raise _damaged()


def _download(url: str, proxy: str | None) -> Iterator[bytes]:
    from urllib3.exceptions import HTTPError

    from gateway.connectors.linked.https import connections

    deadline = time.monotonic() + _WHOLE_SECONDS
    try:
        with _open(url, connections(_HOST, proxy)) as response:
            if response.status in (403, 404, 410):
                raise refused("media_expired", "WhatsApp no longer has this file.")
            if response.status != 200:
                raise later("unavailable", f"WhatsApp's media host answered {response.status}.")
            while chunk := response.read1(_CHUNK_BYTES, decode_content=False):
                if time.monotonic() > deadline:
                    raise later("timeout", "The download took too long.")
                yield chunk
    except HTTPError as error:
        raise later(
            "unavailable", f"The download was interrupted ({type(error).__name__})."
        ) from None


def _open(url: str, connections: Any) -> Any:
    from urllib3 import exceptions

    options = {"retries": False, "preload_content": False, "timeout": _SILENT_SECONDS}
    for _ in range(_MOST_REDIRECTS + 1):
        try:
            response = connections.request("GET", url, headers=_HEADERS, redirect=False, **options)
        except (exceptions.ConnectTimeoutError, exceptions.ProxyError, exceptions.SSLError) as why:
            raise _Unreachable(type(why).__name__) from None
        if not (location := response.get_redirect_location()):
            return response
        response.close()
        if not _MEDIA_URL.fullmatch(url := urljoin(url, location)):
            break
    raise refused("media_damaged", "The file's URL is not on one of WhatsApp's media hosts.")


def _too_large() -> ConnectorError:
    return refused("media_too_large", "The file is larger than GATEWAY_MEDIA_MAX_SIZE allows.")


def _damaged() -> ConnectorError:
    return refused("media_damaged", "The file is damaged.")


HANDLERS: dict[type, Callable[[CommandContext, Any], Any]] = {FetchMedia: _fetch_media}
