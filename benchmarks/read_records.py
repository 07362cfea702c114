"""How long dated records take to become a dataset, beside a bare walk of the file by Python's csv module.

    python benchmarks/read_records.py [--rows 5000000] [--repeats 3] [--no-service]

It measures the engine alone, each time in a fresh process, and then a real upload to `ringstat serve` while
another client keeps listing datasets.
"""

import argparse
import csv
import json
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil

YEARS, SURVIVAL, RECAPTURE, RECOVERY = 30, 0.65, 0.55, 0.05
SPECIES = ["Parus major", "Cyanistes caeruleus", "Erithacus rubecula", "Turdus merula", "Sylvia atricapilla"]
OPTIONS = {"season": {"start": "04-01", "end": "09-30"}}


def write_records(path: Path, rows: int) -> None:
    """Simulated birds in order of date, as a centre's database holds them."""
    rng = np.random.default_rng(1)
    birds = int(rows * 0.6)
    start, lives = rng.integers(0, YEARS, birds), rng.geometric(1 - SURVIVAL, birds)
    bird = np.repeat(np.arange(birds), lives + 1)
    elapsed = np.arange(len(bird)) - np.repeat(np.cumsum(lives + 1) - lives - 1, lives + 1)
    dead = elapsed == lives[bird]
    chance = np.where(dead, RECOVERY, np.where(elapsed == 0, 1, RECAPTURE))
    met = np.flatnonzero((rng.random(len(bird)) < chance) & (start[bird] + elapsed < YEARS))[:rows]
    bird, elapsed, dead = bird[met], elapsed[met], dead[met]
    year, month, day = 1995 + start[bird] + elapsed, rng.integers(4, 11, rows), rng.integers(1, 29, rows)
    age = np.where((elapsed == 0) & (bird % 3 > 0), 3, 4)
    order = np.lexsort((day, month, year))
    with path.open("w") as file:
        file.write("ring,date,species,age,sex,condition,site\n")
        for chunk in np.array_split(order, 50):
            columns = (column[chunk].tolist() for column in (bird, day, month, year, age, dead))
            file.writelines(
                f"{'ABCDEFG'[b % 7]}{b:07},{d:02}/{m:02}/{y},{SPECIES[b % 5]},{a},{'FMU'[b // 3 % 3]},"
                f"{2 if x else 8},S{b % 199}\n"
                for b, d, m, y, a, x in zip(*columns, strict=True)
            )


def walk(path: Path) -> dict[str, float]:
    began, cpu = time.perf_counter(), time.process_time()
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass
    return {"seconds": time.perf_counter() - began, "cpu": time.process_time() - cpu}


def read(path: Path) -> dict[str, float]:
    from engine.limits import Limits
    from engine.readers import ReadOptions, Upload, read

    began, cpu = time.perf_counter(), time.process_time()
    summary = read(
        [Upload(path.name, path.read_bytes())], ReadOptions.model_validate(OPTIONS), Limits()
    ).summary
    return {
        "seconds": time.perf_counter() - began,
        "cpu": time.process_time() - cpu,
        "bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024),
        "birds": summary.individuals or 0,
    }


def in_fresh_process(step: str, path: Path, *more: str) -> dict[str, float]:
    command = [sys.executable, __file__, "--step", step, "--file", str(path), *more]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def fastest(step: str, path: Path, repeats: int) -> dict[str, float]:
    return min((in_fresh_process(step, path) for _ in range(repeats)), key=lambda run: run["seconds"])


def ratio(run: dict[str, float], other: dict[str, float]) -> str:
    """On a busy machine, only the ratio of CPU times means much."""
    return f"{run['seconds'] / other['seconds']:.1f} times (CPU {run['cpu'] / other['cpu']:.1f})"


def upload(path: Path, folder: Path, baseline: dict[str, float]) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [
        str(Path(sys.executable).with_name("ringstat")),
        "serve",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    own = {name: value for name, value in os.environ.items() if not name.startswith("RINGSTAT_")}
    quiet = subprocess.DEVNULL
    server = subprocess.Popen(
        [*command, "--data-dir", str(folder / "data")], env=own, stdout=quiet, stderr=quiet
    )
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as client:
            wait_until_ready(client)
            with ThreadPoolExecutor(1) as pool, path.open("rb") as file:
                clock = psutil.Process(server.pid).cpu_times
                began, cpu = time.perf_counter(), sum(clock()[:2])
                sent = pool.submit(
                    client.post, "/v1/datasets", files={"file": file}, data={"options": json.dumps(OPTIONS)}
                )
                waits = []
                while not sent.done():
                    waits.append(client.get("/v1/datasets").raise_for_status().elapsed.total_seconds())
                    time.sleep(0.05)
                run = {"seconds": time.perf_counter() - began, "cpu": sum(clock()[:2]) - cpu}
                sent.result().raise_for_status()
        print(f"upload, read and store: {run['seconds']:.2f} s, {ratio(run, baseline)} the walk")
        print(f"{len(waits)} requests meanwhile: median {np.median(waits):.3f} s, slowest {max(waits):.3f} s")
        if (status := Path(f"/proc/{server.pid}/status")).exists():
            peak = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
            print(f"peak memory of the server: {int(peak.split()[1]) * 1024 / 1e9:.2f} GB")
    finally:
        server.terminate()
        server.wait()


def wait_until_ready(client: httpx.Client) -> None:
    for _ in range(600):
        try:
            if client.get("/readyz").is_success:
                return
        except httpx.TransportError:
            pass
        time.sleep(0.2)
    raise SystemExit("The service did not start.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-service", action="store_true", help="measure the engine only")
    parser.add_argument("--step", help=argparse.SUPPRESS)
    parser.add_argument("--file", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step == "write":
        print(json.dumps(write_records(arguments.file, arguments.rows)))
        return
    if arguments.step:
        print(json.dumps({"walk": walk, "read": read}[arguments.step](arguments.file)))
        return
    with tempfile.TemporaryDirectory() as name:
        path, runs = Path(name, "records.csv"), []
        for rows in (arguments.rows // 10, arguments.rows):
            in_fresh_process("write", path, "--rows", str(rows))
            baseline = fastest("walk", path, arguments.repeats)
            run = fastest("read", path, arguments.repeats)
            runs.append(run)
            print(f"{rows:,} records of {run['birds']:,} birds, {path.stat().st_size / 1e6:.0f} MB")
            print(f"  walk: {baseline['seconds']:.2f} s")
            print(f"  read: {run['seconds']:.2f} s, {ratio(run, baseline)} the walk (at most 5)")
            print(f"  peak memory: {run['bytes'] / 1e9:.2f} GB (at most 2)")
        print(f"ten times the rows take {ratio(runs[1], runs[0])} as long (at most 12)")
        if not arguments.no_service:
            upload(path, Path(name), baseline)


if __name__ == "__main__":
    main()
