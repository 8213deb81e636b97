"""Time and memory at ten times the steps and ten times the buses. Each size runs in a process of its own."""

import multiprocessing
import pickle
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import highspy
from nets import simbench_day
from timing import once

import pp_reserve as ppr

# Net, steps, and how many of its batteries are scheduled. The others stand idle.
SIZES = [
    ("1-MV-rural--2-sw", 96, 10),
    ("1-MV-rural--2-sw", 960, 10),
    ("1-MV-rural--2-sw", 96, 63),
    ("1-MVLV-rural-all-2-sw", 96, 10),
    ("1-MVLV-rural-all-2-sw", 96, 63),
]


def prepare(code, steps, batteries, path):
    net, profiles = simbench_day(code, steps=steps)
    net.storage.loc[net.storage.index[batteries:], ["controllable", "p_mw"]] = False, 0.0
    net.bus["max_vm_pu"] = 1.1  # with its own limit, the sunniest of the ten days has no valid plan
    path.write_bytes(pickle.dumps((net, profiles)))


def measure(path):
    net, profiles = pickle.loads(path.read_bytes())
    in_solver, run = [], highspy.Highs.run

    def counted(highs):
        began = time.perf_counter()
        run(highs)
        in_solver.append(time.perf_counter() - began)

    highspy.Highs.run = counted
    ppr.schedule(ppr.example("lv14")[0])
    in_solver.clear()
    before_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds, plan = once(lambda: ppr.schedule(net, profiles))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {
        "buses": len(net.bus),
        "batteries": int(net.storage.controllable.sum()),
        "steps": len(plan.times),
        "ok": plan.ok,
        "solves": len(in_solver),
        "total_s": seconds,
        "outside_solver_s": seconds - sum(in_solver),
        "added_mb": peak_mb - before_mb,
        "peak_mb": peak_mb,
    }


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def rows():
    for code, steps, batteries in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "inputs"
            apart(prepare, code, steps, batteries, path)  # SimBench's year of profiles would dwarf the rest
            yield {"net": code} | apart(measure, path)
