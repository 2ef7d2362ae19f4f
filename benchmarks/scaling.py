"""What the campaign layer costs. Run it on an otherwise idle machine:

    python -m benchmarks.scaling [throughput] [uneven] [tails] [overheads] [size]

throughput  samples a second on several ranks against one, checkpoints included
uneven      the same, for chains of 8 to 4,096 sites
tails       how busy 8 ranks stay when samples sleep for heavy-tailed times, some deaf to signals
overheads   the cost of a hand-out and of a checkpoint, and the efficiency that they imply
size        time and memory of a job, and of one ten times as large
"""

import argparse
import contextlib
import ctypes
import itertools
import json
import math
import os
import resource
import shlex
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mporg_hpc.campaign import ranks, schedule, threads
from mporg_hpc.campaign.agenda import Lane
from mporg_hpc.campaign.nursery import Nursery
from mporg_hpc.campaign.plan import Plan
from mporg_hpc.campaign.runner import execute
from mporg_hpc.campaign.start import Options
from mporg_hpc.campaign.stopping import Stop
from mporg_hpc.campaign.world import NAP, World, default_communicator
from mporg_hpc.job.spec import load_job
from mporg_hpc.store import load
from mporg_hpc.store.assemble import assemble
from mporg_hpc.store.layout import Shards
from mporg_hpc.store.writer import Buffer, CollectiveWriter

SAMPLE_SECONDS = 0.003  # in the model: quick samples load the master and the file the most


def ising(length, samples, **method):
    model = {"name": "ising", "length": length, "J": {"uniform": [0, 1]}, "h": 0.4}
    return {"model": model, "method": method, "run": {"samples": samples}}


def launch(args, count, task, *arguments):
    """Start this module's function `task` on `count` ranks."""
    command = [sys.executable, "-m", "benchmarks.scaling", "--task", json.dumps([task, *arguments])]
    launcher = [*shlex.split(args.launcher), "-n", str(count)]
    return subprocess.Popen(launcher + command, stdout=subprocess.PIPE, text=True)


def answer(process):
    output = process.communicate()[0]
    if process.returncode:
        sys.exit(f"{shlex.join(process.args)} failed")
    return json.loads(output)


def timed_run(comm, nursery, job, output, checkpoint_every):
    options = Options(checkpoint_every=checkpoint_every, quiet=True)
    outcome = execute(job, Path(output), options, Stop(), comm, nursery)
    nursery.close()
    whose = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    memory = max(resource.getrusage(who).ru_maxrss for who in whose)
    return {
        "seconds": outcome.seconds,
        "samples": outcome.solved,
        "megabytes": max(comm.allgather(memory) if comm else [memory]) / 1024,
    }


def timed_apart(comm, nursery, job, output, checkpoint_every):
    """The control: each rank runs the whole job alone. It shows what the cores can give at all."""
    alone = timed_run(None, nursery, job, f"{output}.{comm.rank}", checkpoint_every)
    return {"samples": comm.allreduce(alone["samples"] / alone["seconds"]), "seconds": 1}


def timed_loop(comm, _, job, output, checkpoint_every):
    """The other control: the samples alone, in a plain loop that stores nothing."""
    plan, start = Plan(load_job(job), Shards()), time.perf_counter()
    for problem, index in itertools.product(plan.problems, range(plan.header.samples)):
        problem.evaluate(index, {})
    return {"samples": plan.header.total, "seconds": time.perf_counter() - start}


def throughput(args, folder):
    compare(args, folder, {"quick": ising(32, 500 * args.ranks)})


def uneven(args, folder):
    compare(args, folder, {"uneven": ising([8, 64, 512, 4096], 10 * args.ranks)})


def compare(args, folder, cases):
    ways = [
        (1, "timed_loop"),
        (1, "timed_run"),
        (args.ranks, "timed_apart"),
        (args.ranks, "timed_run"),
    ]
    print(f"{args.ranks} ranks over 1: medians and ranges of {args.repeats} runs.")
    print("There is a checkpoint each second; start-up is left out.")
    titles = "".join(f"{title:>22}" for title in ("1 rank over a loop", "one job", "separate jobs"))
    print(f"samples {'ms each':>14}{titles}{'busy':>7}")
    for name, job in cases.items():
        rates, busy, costs = [], [], []
        for repeat, (way, (count, task)) in itertools.product(range(args.repeats), enumerate(ways)):
            output = folder / f"{name}-{repeat}-{way}.h5"
            run = answer(launch(args, count, task, job, str(output), 1))
            rates.append(run["samples"] / run["seconds"])
            if way == len(ways) - 1:
                costs.append([point["seconds"] for point in load(output).points])
                busy.append(np.sum(costs[-1]) / (count * run["seconds"]))
        loop, one, apart, together = np.reshape(rates, (-1, len(ways))).T
        means = 1e3 * np.median(np.mean(costs, axis=2), axis=0)
        each = " to ".join(dict.fromkeys(f"{ms:.3g}" for ms in (means.min(), means.max())))
        ratios = "".join(f"{spread(r):>22}" for r in (one / loop, together / one, apart / one))
        print(f"{name:8}{each:>14}{ratios}{np.median(busy):7.1%}")
    print("busy: the share of the ranks' time spent inside samples, in one job\n")


def nap(state):
    """An observable. It sleeps for a time with a Pareto tail, and returns when it did so."""
    u, deaf = state.chain.couplings["h"][:2]
    seconds, start = min(0.02 * u ** (-1 / 1.2), 5), time.time()
    if deaf < 0.3:  # as in a LAPACK call: no signal is handled, and the interpreter is held
        before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        ctypes.PyDLL(None).usleep(int(1e6 * seconds))
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    else:
        time.sleep(seconds)
    return start, time.time()


def tails(args, folder, count=8):
    job = ising(2, 200 * count, algorithm="sdrg")
    job["model"]["h"] = {"uniform": [0, 1]}
    job["run"]["observables"] = ["benchmarks.scaling:nap"]
    shares = []
    for seed in range(args.repeats):
        job["run"]["seed"], output = seed, folder / f"tails-{seed}.h5"
        answer(launch(args, count, "timed_run", job, str(output), 1))
        starts, ends = load(output).points[0]["nap"].T
        window = starts.max() - starts.min()
        shares.append((np.minimum(ends, starts.max()) - starts).sum() / (count * window))
    print(f"{count} ranks, with a checkpoint each second. Samples sleep from 0.02 to 5 s.")
    print(f"Busy until the last sample begins: {spread(np.array(shares))}\n")


def spread(values):
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


def timed_hand_outs(comm, _, count=20_000):
    """Rank 0 serves requests that are all waiting, as they would be with many workers."""
    world = World(comm)
    work = schedule.Schedule(np.zeros((100, 10**6), np.uint8), range(100), 1000)
    spent = {"hand_out": 0.0, "send": 0.0}
    for turn in range(count // 50):
        if world.rank == 1:
            for point in range(50):
                finished = {50 * (turn % 2) + point: (600, 600 * SAMPLE_SECONDS)}
                world.send(0, ranks.Request(1, False, ranks.Report(finished)))
        world.meet()
        if world.rank == 0:
            start = time.perf_counter()
            for _ in range(50):
                request = next_message(world)
                for lane, totals in request.report.finished.items():
                    work.record(lane, *totals)
                orders = [ranks.Order(b, Lane(b.lane), [0] * b.size, {}) for b in work.take()]
                world.send(1, ranks.HandOut(orders))
            served = time.perf_counter()
            for _ in range(50):
                world.send(1, ranks.Checkpoint(False))
            spent["hand_out"] += (served - start) / count
            spent["send"] += (time.perf_counter() - served) / count
        else:
            for _ in range(100):
                next_message(world)
        world.finish_sending()
    return spent


def next_message(world):
    while (message := world.receive()) is None:
        pass
    return message


def timed_checkpoints(comm, _, output, repeats=9):
    """Checkpoints of one sample a rank, and of a default interval's worth in 30 hand-outs."""
    each = round(ranks.CHECKPOINT_SECONDS / SAMPLE_SECONDS) // 30
    header = Plan(load_job(ising(list(range(2, 32)), each * comm.size * repeats)), Shards()).header
    if comm.rank == 0:
        assemble(Path(output), header)
    comm.Barrier()
    writer, buffer = CollectiveWriter(Path(output), comm), Buffer(header)
    medians = {}
    for name, points, size in (("small", 1, 1), ("full", 30, each)):
        times, checks = [], []
        for repeat in range(repeats):
            for point, row in np.ndindex(points, size):
                first = (repeat * comm.size + comm.rank) * each
                buffer.add(point, first + row, dict.fromkeys(header.columns, 1))
            parcel = buffer.take()
            comm.Barrier()
            start = time.perf_counter()
            writer.write(parcel)
            written = time.perf_counter()
            writer._read_back(parcel)  # once more, to time it apart
            times.append(written - start)
            checks.append(time.perf_counter() - written)
        medians |= {name: statistics.median(times), f"{name} check": statistics.median(checks)}
    writer.close()
    return medians


def overheads(args, folder):
    costs = answer(launch(args, 2, "timed_hand_outs"))
    writes = answer(launch(args, 2, "timed_checkpoints", str(folder / "checkpoints.h5")))
    check = writes["full check"]
    a_rank = max(writes["full"] - writes["small"] - check, 0) / 2
    print(f"a hand-out, on the master           {1e6 * costs['hand_out']:8.1f} us")
    print(f"calling one rank to a checkpoint    {1e6 * costs['send']:8.1f} us")
    print(f"a checkpoint of 2 ranks, near empty {1e3 * writes['small']:8.1f} ms")
    print(f"more for a rank's minute of samples {1e3 * a_rank:8.1f} ms")
    print(f"reading those samples back          {1e3 * check:8.1f} ms")
    print(f"\nA model, not a measurement, for samples of {1e3 * SAMPLE_SECONDS:g} ms:")
    print(f"{'ranks':>7}{'master load':>13}{'writes':>13}{'checkpoint':>12}{'efficiency':>12}")
    for count in (1000, 10_000):
        hand_out_seconds = max(schedule.HAND_OUT_SECONDS, schedule.SECONDS_A_RANK * count)
        master = count * costs["hand_out"] / hand_out_seconds
        meeting = count * costs["send"] + ranks.WORKER_TICK + math.log2(count) * NAP
        for name, queued in (("side by side", 2), ("one by one", count)):
            checkpoint = meeting + math.log2(count) * writes["small"] + queued * (a_rank + check)
            efficiency = (1 - master / count) / (1 + checkpoint / ranks.CHECKPOINT_SECONDS)
            print(f"{count:7,}{master:13.1%}{name:>13}{checkpoint:10.2f} s{efficiency:12.1%}")
    print()


def timed_command(*arguments):
    start = time.perf_counter()
    command = [sys.executable, "-m", "mporg_hpc", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{shlex.join(command)} failed")
    return f"{time.perf_counter() - start:7.2f} s {usage.ru_maxrss / 1024:4.0f} MB"


def size(args, folder):
    cases = {
        "100,000 samples": ising(4, 10**5, algorithm="sdrg"),
        "1,000,000 samples": ising(4, 10**6, algorithm="sdrg"),
        "L = 240": ising(240, 100),
        "L = 2,400": ising(2400, 100),
    }
    print(f"Time, and the memory of the largest process; run on {args.ranks} ranks.")
    print(f"{'':18}{'run':>19}{'summary':>19}{'export':>19}{'merge':>19}{'file':>11}")
    for number, (name, job) in enumerate(cases.items()):
        output = folder / f"size-{number}.h5"
        run = answer(launch(args, args.ranks, "timed_run", job, str(output), None))
        cells = [f"{run['seconds']:7.2f} s {run['megabytes']:4.0f} MB"]
        cells += [timed_command(command, output) for command in ("summary", "export")]
        cells.append(timed_command("merge", output, "-o", folder / f"merged-{number}.h5"))
        row = "".join(f"{cell:>19}" for cell in cells)
        print(f"{name:18}{row}{output.stat().st_size / 1e6:8.2f} MB", flush=True)
    print()


PARTS = {part.__name__: part for part in (throughput, uneven, tails, overheads, size)}
TASKS = {
    task.__name__: task
    for task in (timed_loop, timed_run, timed_apart, timed_hand_outs, timed_checkpoints)
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--launcher", default="mpiexec", help="default: mpiexec")
    parser.add_argument("--ranks", type=int, default=2, help="default: 2")
    parser.add_argument("--repeats", type=int, default=3, help="default: 3")
    parser.add_argument("--folder", help="the file system to test; default: the temporary one")
    parser.add_argument("--task", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.task:
        with contextlib.closing(Nursery()) as nursery:
            comm = default_communicator()
            result = TASKS[args.task[0]](comm, nursery, *args.task[1:])
        if comm is None or comm.rank == 0:
            print(json.dumps(result))
        return
    if set(args.parts) - set(PARTS) or args.ranks < 2:
        parser.error(f"the parts are {', '.join(PARTS)}, and they need 2 ranks or more")
    threads.before_numpy()  # in the processes that are launched
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        for name in args.parts or PARTS:
            PARTS[name](args, Path(folder))


if __name__ == "__main__":
    main()
