"""Headless Chromium, driven over its own debugging pipe. It can reach loopback and nothing else."""

import base64
import json
import os
import shutil
import subprocess
from contextlib import contextmanager

_OPTIONS = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe"),
    *("--disable-background-networking", "--window-size=1060,1250"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Page:
    def __init__(self, commands, answers, address):
        self._commands, self._answers, self._unread, self._session = commands, answers, b"", {}
        target = self._call("Target.createTarget", url=address)
        self._session = self._call("Target.attachToTarget", **target, flatten=True)

    def evaluate(self, expression):
        """None if it throws, as it may while the page loads."""
        return self._call("Runtime.evaluate", expression=expression, returnByValue=True)[
            "result"
        ].get("value")

    def picture(self):
        return base64.b64decode(self._call("Page.captureScreenshot")["data"])

    def _call(self, method, **parameters):
        request = {"id": 1, "method": method, "params": parameters} | self._session
        os.write(self._commands, json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                part = os.read(self._answers, 2**16)
                assert part, "the browser has gone"
                self._unread += part
            message, self._unread = self._unread.split(b"\0", 1)
            if "id" in (answer := json.loads(message)):
                return answer.get("result", {"result": {}})


def find_browser():
    names = ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def opened(address, scratch):
    """For a test that uses the fixture `browser`."""
    (its_commands, commands), (answers, its_answers) = os.pipe(), os.pipe()
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", find_browser(), *_OPTIONS]
    ends = {"stdin": its_commands, "stdout": its_answers, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, f"--user-data-dir={scratch}/profile"], **ends) as process:
        os.close(its_commands)
        os.close(its_answers)
        try:
            yield Page(commands, answers, address)
        finally:
            os.close(commands)
            os.close(answers)
            process.terminate()
