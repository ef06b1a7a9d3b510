"""One of a set of bare pyzmq processes that pass messages in lock-step, and compute nothing.

It prints its port, reads its orders from stdin, and prints the seconds that the rounds took.
"""

import json
import sys
import time
from collections import Counter

import zmq


def main() -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    publisher, subscriber = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    print(publisher.bind_to_random_port("tcp://127.0.0.1"), flush=True)
    orders = json.loads(sys.stdin.readline())
    senders, recipients = orders["senders"], orders["recipients"]  # a list for each round, cycled

    subscriber.subscribe(orders["index"].to_bytes(4))
    for peer in set().union(*senders):
        subscriber.connect(f"tcp://127.0.0.1:{orders['ports'][peer]}")
    for _ in set().union(*recipients):
        publisher.recv()
    print("ready", flush=True)
    sys.stdin.readline()

    topics = [[peer.to_bytes(4) for peer in peers] for peers in recipients]
    padding = bytes(orders["frame_bytes"] - 8)
    arrived: Counter[bytes] = Counter()
    started = time.perf_counter()
    for round_ in range(orders["rounds"]):
        stamp = round_.to_bytes(4)
        for topic in topics[round_ % len(topics)]:
            publisher.send(topic + stamp + padding)
        while arrived[stamp] < len(senders[round_ % len(senders)]):
            arrived[subscriber.recv()[4:8]] += 1
        del arrived[stamp]
    print(time.perf_counter() - started, flush=True)
    sys.stdin.readline()
    context.destroy(linger=0)


if __name__ == "__main__":
    main()
