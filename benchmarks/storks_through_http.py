"""The four stork fits through HTTP on one worker, from submit to the parsed result, beside marked.

python -m benchmarks.storks_through_http [--postgresql]
"""

from functools import partial

from benchmarks import marked
from benchmarks.stack import Line, parser_for, running_service
from benchmarks.timing import median_seconds
from benchmarks.workloads import stork_models, two_states
from engine.limits import Limits
from engine.readers.exports import export


def main():
    options, workloads, total = parser_for(__doc__).parse_args(), [*stork_models(), two_states()], 0
    print(f"{'Work':26}{'HTTP':>11}{'In process':>13}")
    with running_service(options.postgresql, workers=1) as (client, *_):
        for workload in workloads:
            file = export(workload.birds, "csv", Limits())
            request = workload.request(client.upload(file, first_occasion=workload.birds.times[0])["id"])
            optimum = client.run(request)["models"][0]["neg2loglik"]
            assert abs(optimum - workload.fit().models[0].neg2loglik) < 0.01, "The file changed the birds."
            seconds = median_seconds(partial(Line(client.url).run, request))
            total += seconds
            print(f"{workload.name:26}{seconds:9.3f} s{median_seconds(workload.fit):11.3f} s")
    print(f"{'In total':26}{total:9.3f} s")
    if reason := marked.why_absent():
        print(f"marked was not run: {reason}.")
    else:
        peer = sum(marked.time_marked(workload, [workload.formulas]).seconds for workload in workloads)
        print(f"marked takes {peer:.1f} s: {peer / total:.0f} times as long (the aim is at least 20).")


if __name__ == "__main__":
    main()
