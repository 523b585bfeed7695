"""The untuned fit on the family of tasks. Run from the project's root: python -m tests.benchmarks.family"""

import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import rl
from rl.experiment.curves import Impatient

from .tasks import DENSE, SPARSE, refit

SCORED, TUNING = range(20), range(1000, 1004)
LEVELS = np.geomspace(4, 0.02, 12)


def decibels(errors):
    return 10 * np.log10(np.mean(errors, axis=0))


def unit(task):
    """σ·(median column norm), with the σ of the true features."""
    phi, phi_next, reward, done = task.data
    w = refit(task, task.relevant)
    errors = reward + task.gamma * (phi_next @ w) * (1 if done is None else ~done) - phi @ w
    return errors.std() * np.median(np.linalg.norm(phi, axis=0))


def l1(task, level):
    return Impatient(task.gamma, level * unit(task), 0).fit(*task.data).coef_


def best_level(build):
    """Down the grid, until the error is 2 dB above its least."""
    tasks, errors = list(map(build, TUNING)), []
    for level in LEVELS:
        errors.append(decibels([task.error(l1(task, level)) for task in tasks]))
        if errors[-1] > min(errors) + 2 or np.count_nonzero(l1(tasks[0], level)) > 0.7 * len(
            tasks[0].data[2]
        ):
            break
    return LEVELS[np.argmin(errors)]


def seconds(model, task):
    start = time.perf_counter()
    model.fit(*task.data)
    return time.perf_counter() - start


def main():
    print("| Task | Untuned | Tuned ℓ1 | Told the features | Cost in single fits |\n|---|---|---|---|---|")
    for name, build in (SPARSE | DENSE).items():
        level, errors, times = best_level(build), [], []
        for task in map(build, SCORED):
            model = rl.PMCLSTD(task.gamma)
            single = Impatient(task.gamma, 2.5 * unit(task), len(task.relevant))
            times.append([seconds(model, task), seconds(single, task)])
            errors.append(list(map(task.error, (model.coef_, l1(task, level), refit(task, task.relevant)))))
        cells = [*decibels(errors), np.divide(*np.median(times, axis=0))]
        print(
            f"| {name}{' (dense)' * (name in DENSE)} | {' | '.join(f'{x:.1f}' for x in cells)} |", flush=True
        )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
