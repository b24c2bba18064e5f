"""The mission's state machine, against the diagram in the manual."""

import re

import pytest
from support.cases import ROOT

from mcmp_ros.mission.states import TRANSITIONS, Event, State, StateMachine


def test_the_manuals_diagram_is_the_table():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    diagram = re.search(r"```mermaid\n(.*?)```", page, re.DOTALL)[1]
    members, groups, drawn = {state.name: {state} for state in State}, [], {}
    for line in diagram.splitlines()[1:]:
        if arrow := re.fullmatch(r" *(.+) -- (\w+) --> (\w+)", line):
            for source in (state for name in arrow[1].split(" & ") for state in members[name]):
                assert (source, Event[arrow[2].upper()]) not in drawn
                drawn[source, Event[arrow[2].upper()]] = State[arrow[3]]
        elif group := re.match(r" *subgraph (\w+)", line):
            groups.append(members.setdefault(group[1], set()))
        elif line.strip() == "end":
            groups.pop()
        else:
            for states in groups:
                states.update(State[name] for name in line.strip().split(" & "))
    assert drawn == TRANSITIONS


def test_every_state_is_reached_and_has_a_way_to_the_goal():
    def reachable(state):
        found = {state}
        for _ in State:
            found |= {target for (source, _), target in TRANSITIONS.items() if source in found}
        return found

    assert reachable(State.IDLE) == set(State)
    assert all(State.ARRIVED in reachable(state) for state in State)


def test_a_transition_that_the_table_lacks_is_refused():
    machine = StateMachine()
    with pytest.raises(RuntimeError, match=r"IDLE .* PLAN_FOUND"):
        machine.fire(Event.PLAN_FOUND)
    assert machine.state is State.IDLE
