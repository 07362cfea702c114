"""Runs the code blocks of a manual page against a service, from top to bottom.

The words after a block's language say what it is:

    json                 a job request, which must succeed; it is saved as request.json, and its id is $job
    json name=fit        the same, and its id is also $fit
    json options         upload options, which the next csv block uses
    json rows            a JSON upload
    json reply           only parsed
    csv name=counts      saved as counts.csv and uploaded as $counts; further key=value words are options
    sh, python, r        run. Variables of earlier blocks hold, and in sh each $name is a variable
    sh skip              not run, like any block that installs, serves or makes keys; flags are checked
    text                 not run
"""

import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from typer.main import get_command

from app.cli import cli
from engine.readers import ReadOptions
from tests.harness import PATIENCE, RINGSTAT, ROOT, body_of, environment, program, unavailable

ADDRESS = "http://127.0.0.1:8000"
_BLOCK = re.compile(r"^ *```([^\n]*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_SETS_UP = re.compile(r"^(make|docker|git|pip|sudo) |ringstat (serve|api|worker|migrate|keys)", re.MULTILINE)
# Without --fail, curl calls any reply a success.
_SHELL = 'set -euo pipefail -a\ncurl() { command curl --fail --silent --show-error --noproxy "*" "$@"; }\n'


@dataclass
class Block:
    place: str
    language: str
    words: list[str]
    text: str


def blocks_of(page):
    text = page.read_text()
    for match in _BLOCK.finditer(text):
        language, *words = match[1].split() or ["text"]
        yield Block(f"{page.name}:{text.count(chr(10), 0, match.start()) + 1}", language, words, match[2])


class Reader:
    """Does what a page says, in a folder of its own."""

    def __init__(self, service, folder, ids):
        self.service, self.folder, self.ids = service, folder, dict(ids)
        self._options = {}
        self._scripts = {"python": [], "r": []}
        (folder / "examples").symlink_to(ROOT / "examples")

    def follow(self, page):
        for block in blocks_of(page):
            block.text = block.text.replace(ADDRESS, self.service.url)
            try:
                self._do(block)
            except Exception as error:
                error.add_note(f"In the block at {block.place}")
                raise
        # A page's blocks in one language build on each other, so they run as one script.
        if python := self._scripts["python"]:
            self._run(sys.executable, "-c", "\n".join(python))
        if r := self._scripts["r"]:
            if subprocess.run([program("Rscript"), "-e", "library(httr2)"], capture_output=True).returncode:
                unavailable("R's httr2 is not installed.")
            (self.folder / "page.R").write_text("\n".join(r))
            self._run("Rscript", "page.R")

    def _do(self, block):
        named = dict(word.split("=", 1) for word in block.words if "=" in word)
        if block.language == "sh":
            _check_commands(block.text)
            if _SETS_UP.search(block.text):
                return
        if "skip" in block.words or block.language in ("text", "mermaid", "yaml", "ini", "nginx"):
            return
        if block.language == "json":
            self._json(block, named.get("name", "job"))
        elif block.language == "csv":
            self._csv(block.text, named)
        elif block.language == "sh":
            self._shell(block.text)
        else:
            self._scripts[block.language].append(self._with_ids(block.text))

    def _with_ids(self, text):
        return re.sub(r'(?<=")\$(\w+)(?=["/])', lambda match: self.ids[match[1]], text)

    def _json(self, block, name):
        given = json.loads(block.text if "reply" in block.words else self._with_ids(block.text))
        if "options" in block.words:
            ReadOptions.model_validate(given)
            self._options = given
        elif "rows" in block.words:
            self.ids[name] = body_of(self.service.post("/v1/datasets", json=given), 201)["id"]
        elif "reply" not in block.words:
            (self.folder / "request.json").write_text(json.dumps(given))
            self.ids["job"] = self.ids[name] = self.service.submit(given)
            result = self.service.result(self.ids[name])
            assert result["kind"] != "study" or not result["failed"]

    def _csv(self, text, named):
        name = named.pop("name")
        (self.folder / f"{name}.csv").write_text(text)
        self.ids[name] = self.service.upload(text, f"{name}.csv", **self._options | named)["id"]
        self._options = {}

    def _shell(self, text):
        program("curl")
        names = set(re.findall(r"^(\w+)=", text, re.MULTILINE))
        kept = "".join(f'printf %s "${name}" > .{name}\n' for name in names)
        self._run("bash", "-c", _SHELL + text + kept)
        self.ids |= {name: (self.folder / f".{name}").read_text() for name in names}

    def _run(self, *command):
        path = os.pathsep.join([str(Path(RINGSTAT).parent), os.environ["PATH"]])
        variables = environment({"url": self.service.url, "PATH": path}) | self.ids
        done = subprocess.run(
            command, cwd=self.folder, env=variables, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stdout[-1000:] + done.stderr


def _check_commands(script):
    for line in re.findall(
        r"(?:^|[(/ ])ringstat +([a-z][^\n|)&]*)", re.sub(r"#.*|\\\n", "", script), re.MULTILINE
    ):
        words, command = shlex.split(line), get_command(cli)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {
            "--help",
            *(flag for option in command.params for flag in option.opts + option.secondary_opts),
        }
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags, line
