"""The states that an elimination period and a benefit limit add to a chain.

A *claim state* is a state together with the steps of elimination served. Under a limit, a recursion holds the value
of the next payment, of the one after it, and so on, in one *row* each: a policy with r payments left is worth the
first r rows. A step multiplies the rows by one matrix, and moves the states that are being paid down a row.
"""

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.contracts.terms import elimination_steps, limit_steps


class ClaimStates:
    """The first `paid` of them are being paid. Each *move* goes from one claim state to another, with the chance of
    going from the chain's state `origins` to `targets`.
    """

    def __init__(self, contract: Contract) -> None:
        terms, chain = contract.terms, contract.chain
        self.paying = [chain.position(state) for state in terms.while_in]
        self.paid, self.wait = len(self.paying), elimination_steps(terms)
        states = [(state, served) for served in range(self.wait, -1, -1) for state in self.paying]
        states += [(state, 0) for state in range(chain.size) if state not in self.paying]
        self.count = len(states)
        self._number = np.zeros((chain.size, self.wait + 1), int)  # by state and steps served
        for number, (state, served) in enumerate(states):
            self._number[state, served if state in self.paying else slice(None)] = number

        moves = [
            (state, to, number, self._number[to, min(served + 1, self.wait) * (state in self.paying)])
            for number, (state, served) in enumerate(states)
            for to in range(chain.size)
        ]
        self.origins, self.targets, self.move_from, self.move_to = np.array(moves).T

        limit = limit_steps(terms)
        self.limit = int(limit) if limit <= contract.steps else None  # one beyond the end of cover never binds
        self.rows = max(self.limit or 1, 1)

    def chances(self, by_state: Floats, served: Floats) -> Floats:
        """From chances as [state, policy] to [claim state, policy]."""
        result = np.zeros((self.count, len(served)))
        result[self._number[:, np.minimum(served, self.wait).astype(int)], np.arange(len(served))] = by_state
        return result

    def rows_left(self, used: Floats) -> Ints:
        return np.ones(len(used), int) if self.limit is None else np.maximum(self.limit - used, 0).astype(int)
