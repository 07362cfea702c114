"""The Bargerveen example, sent through the API as any client would send it."""

import hashlib
from typing import Any

import httpx
from rich.console import Console
from rich.table import Table

import examples
from engine.version import __version__

_NAME = "bargerveen"
_MODELS_SHOWN = 8
_WAIT = {"Prefer": "wait=20"}


class _Failed(Exception):
    pass


def show_example(address: str, key: str | None = None) -> None:
    """Run the example, unless this store already has it, and print its answer."""
    console = Console(markup=False, highlight=False)
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        with httpx.Client(base_url=address, headers=headers, timeout=600, trust_env=False) as client:
            study = _run(client)
    except (_Failed, httpx.HTTPError) as error:
        console.print(f"The example did not run: {error}")
        return
    console.print(f"\n{study['title']}\n{study['about']}\n")
    console.print(_ranking(study["steps"]["survival"]))
    console.print("", *_findings(study["steps"]), f"Open {address}", sep="\n")


def _run(client: httpx.Client) -> dict[str, Any]:
    # The key changes with the example and the version, so that an upgrade runs it afresh.
    digest = hashlib.sha256(repr((examples.load(_NAME), __version__)).encode()).hexdigest()
    reply = client.post(f"/v1/examples/{_NAME}", headers={"Idempotency-Key": f"example-{digest}", **_WAIT})
    if reply.status_code == 422:
        # The key is spent if the example's datasets were deleted and have now been stored anew.
        reply = client.post(f"/v1/examples/{_NAME}", headers=_WAIT)
    job = _body(reply)
    while job["ended_at"] is None:
        job = _body(client.get(job["links"]["self"], headers=_WAIT))
    if job["error"]:
        raise _Failed(job["error"]["detail"])
    study = _body(client.get(job["links"]["result"]))
    if study["failed"]:
        raise _Failed(study["warnings"][0])
    return study


def _findings(steps: dict[str, Any]) -> list[str]:
    test, growth, projection = steps["fit_test"], steps["growth"], steps["projection"]
    limits = growth["uncertainty"]
    return [
        f"Fit of the general model: P = {test['p_value']:.2f}, c-hat {steps['survival']['c_hat']:.2f}",
        f"Fledglings per pair: {steps['productivity']['per_pair']['estimate']:.2f}",
        f"Growth rate: {growth['growth_rate']:.3f} a year ({limits['lcl']:.2f} to {limits['ucl']:.2f})",
        f"The counts grew by a factor of {growth['observed_growth']:.3f}, which takes "
        f"{growth['immigration_needed']:.0%} immigration a year",
        f"Without immigrants, the risk of fewer than {projection['threshold']:g} pairs within "
        f"{projection['years'][-1]['year']} years is {projection['extinction_risk']:.0%}",
    ]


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
