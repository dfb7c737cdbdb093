from mpifit.runtime.schedule import Scheduler
from mpifit.runtime.tasks import Task


def scheduler_with(costs, ranks=2, threads=1, seconds_per_cost=None):
    scheduler = Scheduler()
    for rank in range(ranks):
        scheduler.add_rank(rank, threads)
    if seconds_per_cost:
        scheduler.add_task(Task("timed", dict))
        scheduler.assign()
        scheduler.finished(0, "timed", seconds_per_cost)
    for index, cost in enumerate(costs):
        scheduler.add_task(Task(str(index), dict, cost=cost))
    return scheduler


def costs(batches):
    return {rank: [task.cost for task in tasks] for rank, tasks in batches.items()}


def test_longest_first_and_spread_over_ranks():
    assert costs(scheduler_with([1, 5, 3, 4, 2], threads=2).assign()) == {0: [5, 3], 1: [4, 2]}


def test_long_tasks_are_never_queued():
    assert costs(scheduler_with([1] * 100, seconds_per_cost=60).assign()) == {0: [1], 1: [1]}


def test_tiny_tasks_go_in_batches_that_shrink():
    scheduler = scheduler_with([1] * 1000, seconds_per_cost=0.001)
    sizes = []
    while batches := scheduler.assign():
        for rank, tasks in batches.items():
            sizes.append(len(tasks))
            for task in tasks:
                scheduler.finished(rank, task.key, 0.001)
    assert sum(sizes) == 1000
    assert len(sizes) < 40
    assert sizes[0] > 50
    assert max(sizes[-4:]) == 1


def test_queued_tasks_are_recalled_once_for_an_idle_rank():
    scheduler = scheduler_with([1] * 40, seconds_per_cost=0.001)
    batches = scheduler.assign()
    stuck = [task.key for task in batches[1][1:]]
    assert stuck
    assert scheduler.recalls() == []
    while batches:
        for task in batches[0]:
            scheduler.finished(0, task.key, 0.001)
        batches = scheduler.assign()
    assert (scheduler.recalls(), scheduler.recalls()) == ([1], [])
    scheduler.returned(1, stuck)
    assert scheduler.assign()[0][0].key == stuck[0]
