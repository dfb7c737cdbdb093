"""One analysis a module: plan the tasks, run one task, merge the results."""
