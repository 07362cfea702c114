"""The Bargerveen example, sent through the API as any client would send it."""

import hashlib
import json
from importlib.resources import files
from typing import Any

import httpx
from rich.console import Console
from rich.table import Table

_MODELS_SHOWN = 8
_WAIT = {"Prefer": "wait=20"}


class _Failed(Exception):
    pass


def show_example(address: str, key: str | None = None) -> None:
    """Run the example, unless this store already has it, and print its answer."""
    console = Console(markup=False, highlight=False)
    example = json.loads(files("examples").joinpath("bargerveen.json").read_bytes())
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        with httpx.Client(base_url=address, headers=headers, timeout=600, trust_env=False) as client:
            results = _run(client, example)
    except (_Failed, httpx.HTTPError) as error:
        console.print(f"The example did not run: {error}")
        return
    console.print(f"\n{example['title']}\n{example['about']}\n")
    console.print(_ranking(results["survival"]))
    console.print(f"\nGrowth rate: {results['growth']['growth_rate']:.3f} a year")
    console.print(f"Open {address}/docs")


def _run(client: httpx.Client, example: dict[str, Any]) -> dict[str, Any]:
    ids, results = {}, {}
    for name, dataset in example["datasets"].items():
        content, options = (
            files("examples").joinpath(dataset["file"]).read_bytes(),
            json.dumps(dataset["options"]),
        )
        reply = client.post(
            "/v1/datasets",
            files={"file": (dataset["file"], content)},
            data={"options": options},
            headers=_once(content + options.encode()),
        )
        ids[f"${name}"] = _body(reply)["id"]
    for name, step in example["steps"].items():
        request = json.dumps(step)
        for reference, stored_id in ids.items():
            request = request.replace(json.dumps(reference), json.dumps(stored_id))
        job = _body(
            client.post("/v1/jobs", json=json.loads(request), headers=_once(request.encode()) | _WAIT)
        )
        while job["ended_at"] is None:
            job = _body(client.get(job["links"]["self"], headers=_WAIT))
        if job["error"]:
            raise _Failed(job["error"]["detail"])
        ids[f"${name}"], results[name] = job["id"], _body(client.get(job["links"]["result"]))
    return results


def _once(content: bytes) -> dict[str, str]:
    return {"Idempotency-Key": f"example-{hashlib.sha256(content).hexdigest()}"}


def _body(reply: httpx.Response) -> Any:
    if reply.is_error:
        raise _Failed(reply.json()["detail"])
    return reply.json()


def _ranking(fit: dict[str, Any]) -> Table:
    shown = [model for model in fit["models"] if model["converged"]][:_MODELS_SHOWN]
    table = Table("Model", box=None, caption=f"The best {len(shown)} of {len(fit['models'])} models")
    for heading in ("k", fit["criterion"], "Delta", "Weight"):
        table.add_column(heading, justify="right")
    for model in shown:
        figures = (f"{model['criterion_value']:.2f}", f"{model['delta']:.2f}", f"{model['weight']:.3f}")
        table.add_row(model["name"], str(model["k"]), *figures)
    return table
