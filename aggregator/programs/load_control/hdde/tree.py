"""The fitness tree: a binary partition of the search space that remembers every solution that was tried."""

import numpy as np

from aggregator.programs.load_control.units import Flags


class FitnessTree:
    """A leaf holds one solution. A branch splits on one bit, and knows its best solution and how many it holds."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._solutions: list[bytes] = []
        self._costs: list[float] = []
        self._bit: list[int] = []
        self._children: list[tuple[int, int] | None] = []
        self._best: list[int] = []
        self._count: list[int] = []

    def __len__(self) -> int:
        return len(self._solutions)

    def add(self, solution: Flags, cost: float) -> list[int]:
        """Returns the nodes from the root to its leaf."""
        packed, number = np.packbits(solution).tobytes(), len(self._solutions)
        path = self._path(packed) if number else []
        if path and self._solutions[self._best[path[-1]]] == packed:
            return path
        self._solutions.append(packed)
        self._costs.append(cost)
        leaf = self._new_leaf(number)
        if path:
            neighbour = self._best[split := path[-1]]
            differences = (self._unpacked(neighbour, len(solution)) != solution).nonzero()[0]
            self._bit[split] = bit = int(differences[self._rng.integers(len(differences))])
            other = self._new_leaf(neighbour)
            self._children[split] = (other, leaf) if solution[bit] else (leaf, other)
        for node in path:
            self._count[node] += 1
            if cost < self._costs[self._best[node]]:
                self._best[node] = number
        return [*path, leaf]

    def best_near(self, path: list[int], size: int) -> Flags:
        """The best solution of a region around a leaf: the way to it is downhill. The region's size is random."""
        return self._unpacked(self._best[path[self._rng.integers(len(path))]], size)

    def best_of_unexplored(self, size: int) -> Flags:
        """The best solution of a region that has had few visits."""
        node = 0
        while (children := self._children[node]) and self._rng.random() < 0.7:
            node = min(children, key=self._count.__getitem__)
        return self._unpacked(self._best[node], size)

    def _path(self, packed: bytes) -> list[int]:
        path = [node := 0]
        while children := self._children[node]:
            bit = self._bit[node]
            path.append(node := children[packed[bit >> 3] >> (7 - (bit & 7)) & 1])
        return path

    def _new_leaf(self, solution: int) -> int:
        self._bit.append(-1)
        self._children.append(None)
        self._best.append(solution)
        self._count.append(1)
        return len(self._bit) - 1

    def _unpacked(self, solution: int, size: int) -> Flags:
        return np.unpackbits(np.frombuffer(self._solutions[solution], np.uint8), count=size).view(bool)
