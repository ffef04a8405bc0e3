"""Puts a function's code in an order in which lanes that have parted meet again.

The interpreter runs the lanes that are furthest back. That makes them meet where a GPU's do only if
each block comes before those that it leads to, and each loop is whole and ends in one back edge.
The compiler keeps to no such order: it moves rare cases to the end.
"""

from support.simulator.ptx import LABEL, Statement

JUMP = "jump"  # a branch that only this order needs, and that is not counted


def _targets(statement):
    if statement.opcode.startswith(("bra", JUMP)):
        return statement.operands
    return statement.operands[1:] if statement.opcode.startswith("brx") else ()


def _blocks(statements):
    """By label. Each ends in a branch or a return, so that it can be moved."""
    blocks, block = {}, None
    for place, statement in enumerate(statements):
        label = statement.operands[0] if statement.opcode == LABEL else f"{place}"
        if (
            block is None
            or statement.opcode == LABEL
            or _targets(block[-1] if block else statement)
        ):
            if block is not None:
                block.append(Statement(JUMP, (label,)))
            block = blocks[label] = []
        if statement.opcode != LABEL:
            block.append(statement)
            ends = _targets(statement) or statement.opcode in ("ret", "exit", "trap")
            if ends and not statement.guard:
                block = None
    return blocks


def _reached_from(first, edges, among):
    """In postorder."""
    order, stack = [], [(first, iter(edges[first]))]
    among.remove(first)
    while stack:
        if (label := next((to for to in stack[-1][1] if to in among), None)) is None:
            order.append(stack.pop()[0])
        else:
            among.remove(label)
            stack.append((label, iter(edges[label])))
    return order


def _ordered(blocks, first, labels):
    """Order what `first` reaches among `labels`, by Kosaraju's search for the loops within."""
    edges = {
        label: [
            to for s in blocks[label][-2:] for to in _targets(s) if to in labels and to != first
        ]
        for label in labels
    }
    reached = _reached_from(first, edges, set(labels))
    sources = {label: [] for label in labels}
    for label in reached:
        for to in edges[label]:
            sources[to].append(label)
    order, left = [], set(reached)
    for head in reversed(reached):
        if head in left:
            loop = _reached_from(head, sources, left)
            order += _ordered_loop(blocks, head, loop) if len(loop) > 1 else loop
    return order


def _ordered_loop(blocks, head, loop):
    order, latch = _ordered(blocks, head, set(loop)), f"{head} again"
    for label in loop:
        blocks[label][-2:] = [
            s._replace(operands=tuple(latch if o == head else o for o in s.operands))
            for s in blocks[label][-2:]
        ]
    blocks[latch] = [Statement(JUMP, (head,))]
    return [*order, latch]


def in_flow_order(statements):
    blocks = _blocks([Statement("nop", ()), *statements])
    ordered = []
    for label in _ordered(blocks, "0", set(blocks)):
        if ordered and ordered[-1] == Statement(JUMP, (label,)):
            ordered.pop()
        ordered += [Statement(LABEL, (label,)), *blocks[label]]
    return ordered
