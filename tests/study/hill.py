"""A system that costs nothing to train: a climb to a peak at x = 0.7, which can be told to go wrong."""

import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from time import sleep
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import model_validator

from raydispatch.core.declarations import Renamed
from raydispatch.core.display import Display, Objective, Quantity
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section
from raydispatch.series.model import Column, Schema
from raydispatch.systems.contract import Evaluation, Outcome, System


class HillSettings(Section):
    algorithm: Literal["walk", "leap"] = "walk"
    leap_size: float = 1.0
    x: float = 0.5
    bonus: Annotated[float, Renamed("zeal")] = 0.0
    height: Annotated[float, Renamed("altitude")] = 100.0
    route: tuple[int, ...] = ()
    noise: float = 0.1
    steps: int = 100
    pause_seconds: float = 0.0
    late_start: float = 0.0
    """The share of its steps for which a run shows nothing."""
    fault: Literal["none", "raise", "nan", "exit", "one-seed", "until-mended", "hang", "spin", "halts"] = (
        "none"
    )

    @model_validator(mode="after")
    def _no_bonus_on_the_ledge(self):
        if self.bonus == 13 and 0.6 < self.x < 0.8:
            raise SettingError("bonus", "is unlucky here.")
        return self


class Hill(System[HillSettings]):
    settings = HillSettings
    baselines: ClassVar = ("valley", "summit")
    trained_baselines: ClassVar = {"stroll": {"x": 0.1}}
    algorithm_key = "algorithm"

    def schemas(self, settings):
        return {"train": Schema((Column("price"),))}

    def objective(self, settings):
        return Objective(metric="profit")

    def metrics(self, settings):
        return ("profit", "effort")

    def display(self, settings):
        return Display(columns=(Quantity(name="profit", label="Profit"),), floor="valley", ceiling="summit")

    def applies(self, key, settings):
        return key != "leap_size" or settings.algorithm == "leap"

    def planned_steps(self, settings):
        return settings.steps

    def problem(self, settings):
        return {"height": settings.height}

    def baseline_inputs(self, name, settings):
        return {} if name == "valley" else self.problem(settings)

    def warm_up(self):
        _log("warm")
        if os.environ.get("HILL_FROZEN"):
            raise ImportError("no module named boots")

    def run(self, job):
        settings = job.settings
        _log("start", seed=job.seed, x=settings.x, threads=os.environ.get("OMP_NUM_THREADS"))
        luck = settings.noise * np.random.default_rng(job.seed).normal()
        _go_wrong(settings.fault, job.seed)
        first = int(job.restored or 0) + 1
        for tenth in range(first, 11):
            sleep(settings.pause_seconds / 10)
            skill = math.nan if settings.fault == "nan" and tenth > 4 else tenth / 10
            policy = json.dumps([skill if tenth / 10 > settings.late_start else 0, luck]).encode()
            scores = {s.name: self.evaluate(settings, policy, s, job.data) for _, s in job.data.scored()}
            job.report(settings.steps * tenth // 10, scores)
            if tenth < 10:
                job.checkpoint(str(tenth).encode)
            if (
                settings.fault == "halts" and tenth == first <= 5
            ):  # So it needs six attempts, and checkpoints.
                _log("halt", tenth=tenth)
                sleep(600)
        return Outcome(scores, policy, settings.steps)

    def evaluate(self, settings, policy, series, data):
        """The series' first price moves the peak."""
        skill, luck = json.loads(policy)
        miss = settings.x - series["price"][0]
        profit = skill * (settings.height * (1 - miss**2) + settings.bonus + luck)
        steps = {"time": series.time, "price": series["price"]}
        return Evaluation({"profit": profit, "effort": settings.x}, steps)

    def baseline(self, name, settings, series, data):
        return Evaluation({"profit": settings.height if name == "summit" else 0.0, "effort": 0.0})

    def export(self, settings, policy):
        return b"exported " + policy


def _go_wrong(fault, seed):
    unmended = fault == "until-mended" and not os.environ.get("HILL_MENDED")
    if fault == "raise" or unmended or (fault == "one-seed" and str(seed) == os.environ["HILL_BAD_SEED"]):
        raise ZeroDivisionError("fell off")
    if fault == "exit":
        print("last words", flush=True)
        os._exit(3)
    if fault == "hang":
        solver = subprocess.Popen(["sleep", "600"])
        _log("solver", solver=solver.pid)
        solver.wait()
    if fault == "spin":  # Like compiled code, this never lets go of the interpreter's lock.
        re.match("(a+)+b", "a" * 100)


def _log(event, **facts):
    if path := os.environ.get("HILL_LOG"):
        facts |= {"event": event, "pid": os.getpid(), "home": str(Path.home()), "ray": "ray" in sys.modules}
        with Path(path).open("a") as log:
            log.write(json.dumps(facts) + "\n")
