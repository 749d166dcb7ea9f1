"""A project network. The derivative of its length in a task's mean says how much that task matters."""

import desim as ds


class Project(ds.Static):
    def __init__(self):
        means = {"design": 5, "order": 9, "build": 7, "train": 4, "test": 3}
        self.tasks = [
            self.input(task, ds.Gamma(shape=4, scale=ds.Param(task, mean) / 4)) for task, mean in means.items()
        ]
        self.length = self.tally("length")
        self.metric("on time", self.length.at_most(20))

    def evaluate(self, sim):
        design, order, build, train, test = [sim.sample(task) for task in self.tasks]
        built = max(design, order) + build
        sim.record(self.length, max(built, design + train) + test)


if __name__ == "__main__":
    print(ds.transient(Project(), replications=200_000, gradient=True, seed=1))
