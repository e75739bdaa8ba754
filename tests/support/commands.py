"""Commands that keep running, with their output in files that a test can wait on."""

import subprocess
from contextlib import contextmanager

from tests.support.processes import family, kill
from tests.support.waiting import wait_for


class Running:
    def __init__(self, process, stdout, stderr):
        self.process, self._stdout, self._stderr = process, stdout, stderr

    @property
    def stdout(self):
        return self._stdout.read_text(errors="replace")

    @property
    def stderr(self):
        return self._stderr.read_text(errors="replace")

    def wait_text(self, text, times=1):
        def is_there():
            ended = self.process.poll() is not None
            printed = self.stdout + self.stderr
            assert printed.count(text) >= times or not ended, printed
            return printed.count(text) >= times

        wait_for(is_there, repr(text))

    def wait_exit(self):
        return self.process.wait(30)


@contextmanager
def running(gateway, folder, command, **env):
    """With the gateway's settings, less those that `env` sets to None."""
    values = {name: value for name, value in (gateway.env | env).items() if value is not None}
    stdout, stderr = folder / "stdout", folder / "stderr"
    with stdout.open("w") as out, stderr.open("w") as err:
        process = subprocess.Popen(
            command, env=values, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err
        )
    started = Running(process, stdout, stderr)
    try:
        yield started
    finally:
        if process.poll() is None:
            kill(*family(process.pid))
        process.wait()
    assert "Traceback" not in started.stderr, started.stderr
