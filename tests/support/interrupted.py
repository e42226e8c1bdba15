"""A script that presses Ctrl-C on itself in several stages of sampling, and saves what is left.

It must lead a process group of its own: like a terminal, it signals its workers too.
"""

import os
import signal
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import nutpie

import svzoo as sv
from support.fits import QUICK, returns
from svzoo.batch.tasks import run_tasks
from svzoo.sampling.paths import PathStore

JUMP = {"spec": sv.GammaOU(), "draws": 40, "tune": 10, "sweeps": 1, "chains": 3}
GRID = {"spec": sv.LogNormalSV(), "draws": 40, "tune": 10, "chains": 3}


def press():
    assert os.getpgrp() == os.getpid()
    os.killpg(os.getpid(), signal.SIGINT)


def press_at(chain, index):
    def callback(trace, draw):
        if (draw.chain, draw.draw_idx) == (chain, index):
            press()

    return callback


def end_first_chain(trace, draw):
    if (draw.chain, draw.draw_idx) == (0, 12):
        raise KeyboardInterrupt


def sample(**options):
    return sv.sample(y=returns(), **(QUICK | {"random_seed": 1} | options))


def during_paths():
    store = PathStore._store

    def pressing(self, chain, slot, *rest):
        if (chain, slot) == (1, 6):
            press()
        store(self, chain, slot, *rest)

    with mock.patch.object(PathStore, "_store", pressing):
        return sample(**GRID)


def under_nutpie():
    run, pressed = nutpie.sample, []

    def watch(chains):
        if not pressed and max(chain.finished_draws for chain in chains) > 150:
            pressed.append(press())

    def watched(*args, **options):
        return run(*args, **(options | {"progress_callback": watch}))

    with mock.patch.object(nutpie, "sample", watched):
        return sample(spec=sv.OU(), nuts_sampler="nutpie", draws=100_000, tune=100, paths=10)


def in_a_task():
    return run_tasks(sample, {"a": JUMP | {"callback": press_at(1, 30)}}, executor=1)


def _signal_group(leader, wait):
    if wait:
        os.killpg(leader, signal.SIGINT)
        time.sleep(wait)
    return wait


def in_processes():
    assert os.getpgrp() == os.getpid()
    tasks = {"a": {"leader": os.getpid(), "wait": 600}}
    return run_tasks(_signal_group, tasks, executor=2, progressbar=False)


SCENES = {
    "jump": lambda: sample(**JUMP),
    "grid": lambda: sample(**GRID),
    "jump_one_core": lambda: sample(**JUMP, callback=press_at(1, 39)),
    "grid_one_core": lambda: sample(**GRID, callback=press_at(1, 39)),
    "jump_two_cores": lambda: sample(**JUMP, cores=2, callback=press_at(1, 39)),
    "jump_later_chains": lambda: sample(**JUMP, callback=end_first_chain),
    "tuning": lambda: sample(**JUMP, callback=press_at(0, 3)),
    "paths": during_paths,
    "task": in_a_task,
}
SLOW_SCENES = {"nutpie": under_nutpie, "processes": in_processes}

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
    folder = Path(sys.argv[1])
    for name, scene in (SLOW_SCENES if "slow" in sys.argv[2:] else SCENES).items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                sv.save(scene(), folder / f"{name}.nc")
                said = " ".join(str(warning.message) for warning in caught)
            except KeyboardInterrupt:
                said = "KeyboardInterrupt"
        (folder / f"{name}.txt").write_text(said)
