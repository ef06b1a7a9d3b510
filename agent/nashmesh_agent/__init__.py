"""One player.

`agent.Agent` is the logic, a state machine without I/O. `node.Node` wraps it in the wire format
and the planned faults. `process` drives a node with sockets and a clock.
"""
