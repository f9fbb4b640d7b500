"""States that were seen at visits, as a row for each interval between two of them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from hazardry._input.columns import as_column, read_amounts, require_same_index, require_same_length
from hazardry._input.histories import Histories, tied_exactly
from hazardry._input.states import People, in_order, labels_in, plain, refuse_many_states
from hazardry._util.arrays import Mask
from hazardry._util.messages import literal, setting, warn

Pairs = list[tuple[int, int]]


def read_visits(
    columns: dict[str, Any], transitions: Any, time_unit: str | None, weight_type: str
) -> tuple[Histories, list[Any], Pairs]:
    """The intervals, the names of the states, and the transitions by their numbers.

    An interval has the state at its first visit, and as `to` that at its second, even if it is the
    same. `columns` has time, state and id, and None or a column of weights.
    """
    given = {name: column for name, column in columns.items() if column is not None}
    require_same_index(**given)
    require_same_length(**{name: as_column(name, column) for name, column in given.items()})
    if weight_type == "sampling":
        raise ValueError(
            f"states that are seen at visits cannot have {setting('weight_type', 'sampling')}"
        )
    people = People.read(columns["id"], columns["weights"], None, weight_type)
    times = tied_exactly(read_amounts("time", columns["time"], time_unit))
    codes, seen = labels_in("state", columns["state"])
    names, pairs = _read_transitions(transitions, seen, columns["state"])
    states = np.array([names.index(label) for label in seen])[codes]
    final = ~np.isin(states, [origin for origin, _ in pairs])

    order = np.lexsort((states, final, times, people.subjects))
    is_later = np.diff(people.subjects[order]) == 0
    before = order[:-1][is_later]
    after = order[1:][is_later]
    at_once = times[before] == times[after]
    differ = states[before] != states[after]
    people.refuse(after, at_once & differ & ~final[after], "is in two states at one time")
    impossible = ~reachable(pairs, len(names))[states[before], states[after]]
    if impossible.any():
        first = int(np.flatnonzero(impossible)[after[impossible].argmin()])
        origin = literal(names[states[before[first]]])
        target = literal(names[states[after[first]]])
        people.refuse(
            after, impossible, f"moves from {origin} to {target}, which the transitions cannot give"
        )

    kept = ~final[before] & (differ | ~at_once)
    before = before[kept]
    after = after[kept]
    if not differ[kept].any():
        raise ValueError("nobody is seen in two different states, so there is nothing to estimate")
    if alone := people.subjects.max() + 1 - len(np.unique(people.subjects[before])):
        warn(f"{alone:,} subjects were seen only once, or only in a last state, and are left out")
    histories = Histories(
        sources=before,
        subject=people.subjects[before],
        start=times[before],
        stop=times[after],
        state=states[before],
        to=states[after],
        since=np.full(len(before), np.nan),
        weights=None if people.weights is None else people.weights[before],
        sampling=False,
        cluster=None,
    )
    return histories, names, pairs


def reachable(pairs: Pairs, size: int) -> Mask:
    """Whether each state (rows) can lead to each other, by any number of transitions or none."""
    direct = np.zeros((size, size))
    direct[tuple(zip(*pairs, strict=True))] = 1.0
    return np.asarray(np.isfinite(scipy.sparse.csgraph.shortest_path(direct)))


def _read_transitions(transitions: Any, seen: list[Any], column: Any) -> tuple[list[Any], Pairs]:
    """States are in the order in which the transitions name them, with the last ones at the end."""
    try:
        moves = list(
            dict.fromkeys((plain(origin), plain(target)) for origin, target in transitions)
        )
    except (TypeError, ValueError):
        moves = []
    if not moves or any(isinstance(move, str) for move in transitions):
        raise ValueError("transitions must be a list of pairs of states, such as [('well', 'ill')]")
    if any(origin == target for origin, target in moves):
        raise ValueError("a visit cannot show a move from a state to itself; leave that one out")
    labels = list(dict.fromkeys(label for move in moves for label in move))
    refuse_many_states(len(labels))
    for label in seen:
        if label not in labels:
            raise ValueError(f"the state {literal(label)} is in none of the transitions")
    for label in labels:
        if label not in seen:
            raise ValueError(
                f"the transitions name the state {literal(label)}, but nobody is seen in it"
            )
    origins = [origin for origin, _ in moves]
    names = in_order(labels, column, [(x not in origins, k) for k, x in enumerate(labels)])
    return names, sorted((names.index(origin), names.index(target)) for origin, target in moves)
