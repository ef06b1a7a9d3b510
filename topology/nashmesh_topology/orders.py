"""A presenter's orders to cut links or lose messages during a live demonstration.

They reach the topology service as a file, which it looks for only if its own folder has a subfolder
`ORDERS_FOLDER` when it starts.
"""

from dataclasses import dataclass

ORDERS_FOLDER = "orders"
ORDERS_FILE = "links.json"


@dataclass(frozen=True)
class Orders:
    cut: list[list[int]]
    """For each sender, the recipients that it is cut off from."""
    loss: float
    """The chance that a message on any other link is lost."""
