"""Samplers in which something happens to their own process in mid-run."""

import os
import signal
import time
from pathlib import Path

from dwave.samplers import SimulatedAnnealingSampler

from quscp_dsl.api import run


def sampled_by(name: str) -> list[str]:
    return ["--backend", "dimod", "--builder", "matrix", "--sampler", f"support.mishaps:{name}"]


class Calm(SimulatedAnnealingSampler):
    calls = 0

    def sample(self, bqm, **parameters):
        self.calls += 1
        self.before_call()
        return super().sample(bqm, **parameters)

    def before_call(self):
        pass


class Signalled(Calm):
    """Twice: the second signal comes while the result is put together."""

    def before_call(self):
        if self.calls == 5:
            number = getattr(signal, os.environ["MISHAP_SIGNAL"])
            real = run.choose_objective_unit

            def choose_after_another(*arguments):
                os.kill(os.getpid(), number)
                return real(*arguments)

            run.choose_objective_unit = choose_after_another
            os.kill(os.getpid(), number)


class Unplugged(Calm):
    def before_call(self):
        if self.calls == 5:
            raise ConnectionError("the line went dead")


class KilledAfterCheckpoint(Calm):
    def before_call(self):
        if Path(os.environ["MISHAP_FILE"]).exists():
            os.kill(os.getpid(), signal.SIGKILL)
        if self.calls > 2:
            time.sleep(1)


class KilledOnce(Calm):
    def before_call(self):
        try:
            Path(os.environ["MISHAP_FILE"]).touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)


class AlwaysKilled(Calm):
    def before_call(self):
        os.kill(os.getpid(), signal.SIGKILL)
