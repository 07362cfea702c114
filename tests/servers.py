"""A PostgreSQL and a Redis of our own, which may be stopped, wiped and frozen."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import redis

from tests.harness import eventually, program


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Postgres:
    def __init__(self):
        self._bin = Path(program("initdb", *Path("/usr/lib/postgresql").glob("*/bin"))).resolve().parent
        self.port = free_port()
        self._folder = tempfile.mkdtemp(prefix="ringstat-postgres-")
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self.tool(
            "initdb",
            "--no-sync",
            "--auth=trust",
            "--username=postgres",
            "--encoding=UTF8",
            "--locale=C",
            "data",
        )
        self.start()

    def tool(self, name, *arguments):
        subprocess.run(
            [self._bin / name, *arguments], cwd=self._folder, user=self._user, check=True, capture_output=True
        )

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder}"
        self.tool("pg_ctl", "start", "-D", "data", "-l", "log", "-o", options)

    def crash(self):
        self.tool("pg_ctl", "stop", "-D", "data", "-m", "immediate")

    def execute(self, statement):
        with psycopg.connect(
            host="127.0.0.1", port=self.port, user="postgres", autocommit=True
        ) as connection:
            connection.execute(statement)

    def new_database(self):
        """The URL of an empty database."""
        name = f"ringstat_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name}")
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)


class Redis:
    def __init__(self, arguments=("--save", ""), password=None):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis("127.0.0.1", self.port, password=password, retry=None)
        self._command = [program("redis-server"), *arguments, "--bind", "127.0.0.1", "--port", str(self.port)]
        self.start()

    def start(self):
        def answers():
            try:
                return self.client.ping()
            except redis.ConnectionError:
                return False

        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        eventually(answers)

    def crash(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()
