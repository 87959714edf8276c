"""Record the installed release's public signatures and pickles: ``python record.py FOLDER``."""

import inspect
import json
import pickle
import sys
from pathlib import Path

import control as ct
import numpy as np
from scipy import sparse

import ctrlreduce as cr

TIMES = np.arange(100.0)
RECORD = cr.recording(TIMES, 20 + 6 * (1 - np.exp(-(TIMES - 2.5).clip(0) / 15)), 3, name="oven")
SPRINGS = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(250, 250))
ROD = cr.descriptor(250**2 * SPRINGS, 250**2 * np.eye(250, 1), np.full(250, 1 / 250), name="rod")
PAIR = ct.ss(
    -np.diag([1, 2, 3, 5]), [[1, 0], [0, 1], [1, 1], [1, -1]], np.tri(2, 4, 2), 0, name="P"
)


def public_members():
    for module in (cr, cr.metrics, cr.optimize, cr.benchmarks):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}:{name}"
            yield path, member
            for owner in inspect.getmro(member) if inspect.isclass(member) else ():
                for attribute in vars(owner) if owner.__module__.startswith("ctrlreduce") else ():
                    if not attribute.startswith("_"):
                        yield f"{path}.{attribute}", getattr(member, attribute)


def parameters(member):
    """Return the name, kind and default of each public parameter; None if there is no signature."""
    try:
        signature = inspect.signature(member)
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in signature.parameters.values()
        if not p.name.startswith("_")
    ]


def stored_objects():
    G = cr.benchmarks.plant("aguirre")
    delayed = cr.with_delay(ct.tf(2, [3, 4, 1], name="tank", inputs="valve", outputs="level"), 2)
    problem = cr.benchmarks.ReductionProblem("aguirre", ct.ss(G, name="G"), 2, {"numdeg": 1})
    return {
        "delayed": delayed,
        "delayed_with_pade_order": cr.with_delay(G, 0.5, pade_order=3),
        "process": delayed.process_parameters(),
        "fit": cr.fit(G, 2),
        "fit_state_space": cr.fit(ct.c2d(ct.ss(G), 0.5, name="G"), 2, "balanced"),
        "fit_delayed": cr.fit(delayed, 1, delay=True),
        "fit_function": cr.fit(cr.benchmarks.recycle, 1, delay=True),
        "fit_data": cr.fit(ct.frd(G, np.logspace(-1, 1, 20), name="G"), 2),
        "comparison": cr.compare(ct.ss(G, name="G"), 2, ["mbde", "pade", "hankel", "half-rule"]),
        "sweep": cr.sweep(G),
        "problem": problem,
        "study": cr.benchmarks.study(["de", "ara"], [problem], runs=2),
        "delayed_matrix": cr.with_delay(ct.tf(PAIR), [[1, 3], [0, 2]]),
        "recording": RECORD,
        "descriptor": ROD,
        "certificate": cr.certify(G, 2),
        "margins": cr.metrics.margins(delayed),
        "fit_record": cr.fit(RECORD, 1, delay=True),
        "fit_descriptor": cr.fit(ROD, 3, "balanced"),
        "fit_matrix": cr.fit(PAIR, 3),
        "fit_loop": cr.fit(G, 2, loop=ct.tf(0.1, [1, 0], name="K")),
        "comparison_record": cr.compare(RECORD, 1, ["mbde", "two-point"], delay=True),
        "sweep_loop": cr.sweep(G, [2, 3], loop=ct.tf(0.1, [1, 0], name="K")),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    members = dict(public_members())
    lines = [f"{json.dumps(path)}: {json.dumps(parameters(m))}" for path, m in members.items()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, stored in stored_objects().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored))
