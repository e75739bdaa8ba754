"""SeaweedFS, a real S3 server that checks signatures."""

import asyncio
import itertools
import os
import subprocess
from contextlib import suppress

from gateway.base.bucket import Bucket
from gateway.base.errors import BucketFault
from gateway.base.settings import parse_settings
from tests.support.isolation import require_isolation, require_tool
from tests.support.processes import free_port, kill
from tests.support.waiting import wait_for

_KEYS = {"AWS_ACCESS_KEY_ID": "test-access", "AWS_SECRET_ACCESS_KEY": "test-secret/+key"}
_BUCKETS = [f"bucket{number}" for number in range(8)]
# By default it sends telemetry, and listens on every address.
_OPTIONS = """-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -admin.ui=false -webdav=false
    -s3.port.iceberg=0 -s3.port.lance=0 -s3.autoCreateBucket=false -master.volumeSizeLimitMB=200"""


class S3Server:
    def __init__(self, folder):
        require_isolation()
        parts = itertools.product(("master", "volume", "filer", "admin", "s3"), ("", ".grpc"))
        ports = {f"-{part}.port{kind}": free_port() for part, kind in parts}
        self.port, self._unused = ports["-s3.port"], iter(_BUCKETS)
        command = [require_tool("weed"), "mini", f"-dir={folder}", f"-bucket={','.join(_BUCKETS)}"]
        command += [*_OPTIONS.split(), *(f"{name}={port}" for name, port in ports.items())]
        with (folder / "log").open("w") as log:
            self._process = subprocess.Popen(
                command, env=os.environ | _KEYS, stdout=log, stderr=log
            )
        wait_for(self._is_ready, "the S3 server", 90)

    def close(self):
        kill(self._process.pid)
        self._process.wait()

    def settings(self, bucket=None):
        """Of a bucket that nobody has used."""
        return {
            "GATEWAY_S3_ENDPOINT": f"http://127.0.0.1:{self.port}",
            "GATEWAY_S3_BUCKET": bucket or next(self._unused),
            "GATEWAY_S3_ACCESS_KEY": _KEYS["AWS_ACCESS_KEY_ID"],
            "GATEWAY_S3_SECRET_KEY": _KEYS["AWS_SECRET_ACCESS_KEY"],
        }

    def _is_ready(self):
        with suppress(BucketFault):
            return keys_in(self.settings(_BUCKETS[-1])) == []


def keys_in(settings, holding=""):
    async def listed():
        bucket = Bucket(parse_settings(settings).s3)
        return [each.key async for batch in bucket.listed("") for each in batch]

    return [key for key in asyncio.run(listed()) if holding in key]
