"""Real ringstat processes, and a client for them."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

ROOT = Path(__file__).parent.parent
RINGSTAT = str(Path(sys.executable).parent / "ringstat")
# Long enough for the kernels to compile on a busy machine.
PATIENCE = 300


def unavailable(reason):
    """Skip a test for want of something on this machine, except in CI."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name, *more_folders):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *map(str, more_folders)]))
    return path or unavailable(f"{name} is not installed.")


def eventually(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still not so after {seconds} s."
        time.sleep(0.05)
    return value


def environment(settings):
    """Ours, with only these RINGSTAT_* variables. Names in upper case are passed as they are."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RINGSTAT_")}
    # Without bytecode on disk, each of the many processes would compile every library anew.
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)
    given = {n if n.isupper() else f"RINGSTAT_{n.upper()}": str(value) for n, value in settings.items()}
    return inherited | given


def ringstat(*arguments, **settings):
    """Run a command to its end."""
    command = [RINGSTAT, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(settings), capture_output=True, text=True, timeout=PATIENCE
    )


class Process:
    """A `ringstat` command that keeps running, with its output in a file in `folder`."""

    def __init__(self, folder, *arguments, **settings):
        self._log = Path(folder, f"{arguments[0]}-{time.monotonic_ns()}.log")
        with self._log.open("wb") as log:
            self.popen = subprocess.Popen(
                [RINGSTAT, *map(str, arguments)],
                env=environment(settings),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def output(self):
        return self._log.read_text()

    def wait_for(self, pattern):
        def printed():
            alive = self.popen.poll() is None
            match = re.search(pattern, self.output())
            assert match or alive, self.output()
            return match

        return eventually(printed, PATIENCE)

    def client(self, **options):
        return Api(self.wait_for(r"running at (http://[^\s\"]+[0-9])")[1], **options)

    def family(self):
        """The process and its descendants."""
        if self.popen.poll() is not None:
            return []
        own = psutil.Process(self.popen.pid)
        return [own, *own.children(recursive=True)]

    def brokers(self):
        return [member for member in self.family() if member.name() in ("valkey-server", "redis-server")]

    def signal_all(self, number):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.popen.wait()

    def stop(self):
        self.popen.terminate()
        try:
            return self.popen.wait(30)
        finally:
            self.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def serve(folder, *flags, **settings):
    """`ringstat serve` on a free port, with its store in `folder`. Use it in a `with`."""
    return Process(folder, "serve", "--port", 0, *flags, **{"workers": 2, **settings})


class Api(httpx.Client):
    """An httpx client with short cuts for the usual steps, each of which asserts that it worked."""

    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False)
        self.url = url

    def try_upload(self, content, name="birds.csv", **options):
        """The reply to uploading text, bytes or a Path."""
        if isinstance(content, Path):
            name, content = content.name, content.read_bytes()
        return self.post(
            "/v1/datasets", files={"file": (name, content)}, data={"options": json.dumps(options)}
        )

    def upload(self, content, name="birds.csv", **options):
        """The new dataset's summary."""
        return body_of(self.try_upload(content, name, **options), 201)

    def submit(self, request):
        """The new job's id."""
        return body_of(self.post("/v1/jobs", json=request), 202)["id"]

    def job(self, job_id):
        return body_of(self.get(f"/v1/jobs/{job_id}"))

    def wait(self, job_id):
        """The job, once it has ended in any way."""

        def ended():
            job = body_of(self.get(f"/v1/jobs/{job_id}", headers={"Prefer": "wait=20"}))
            return job["ended_at"] and job

        return eventually(ended, PATIENCE)

    def result(self, job_id):
        job = self.wait(job_id)
        assert job["status"] == "succeeded", job
        return body_of(self.get(job["links"]["result"]))

    def run(self, request):
        """The result of a request."""
        return self.result(self.submit(request))


def body_of(reply, status=200):
    assert reply.status_code == status, reply.text
    return reply.json()
