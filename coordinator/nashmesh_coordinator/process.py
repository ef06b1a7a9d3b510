"""The coordinator as a process. Its only socket is a PULL, which cannot send.

It writes the agents' samples of their state to the trace, and ends once the agents have left.
"""

from typing import NoReturn

import zmq

from nashmesh_coordinator.trace import TraceWriter
from nashmesh_core.protocol.messages import Goodbye, Sample
from nashmesh_core.protocol.shares import CoordinatorShare
from nashmesh_core.protocol.wire import BadFrameError, Decoder
from nashmesh_core.service.liveness import Liveness
from nashmesh_core.service.main import Service, log, run_service
from nashmesh_core.service.sockets import KeyedFrame


async def serve(service: Service[CoordinatorShare]) -> bool:
    agents = len(service.share.sizes)
    lengths = service.share.estimates or [sum(service.share.sizes)] * agents
    trace = TraceWriter(service.folder, max(lengths))
    decoder = Decoder({Sample, Goodbye}, agents, lengths)
    liveness = Liveness(agents, service.share.timeout_s)
    samples = bad_frames = 0

    def on_frames(frames: list[KeyedFrame]) -> None:
        nonlocal samples, bad_frames
        for frame, key_holder in frames:
            try:
                message = decoder.decode(frame, key_holder)
            except BadFrameError:
                bad_frames += 1
                continue
            assert isinstance(message, Sample | Goodbye)
            liveness.note(message)
            if isinstance(message, Sample):
                trace.add(message)
                samples += 1
        trace.flush()

    service.sockets.read_agents(service.sockets.listen(zmq.PULL), on_frames)
    log.info("logging %d agents", agents)
    try:
        await liveness.wait()
    finally:
        log.info("done; logged %d samples and dropped %d bad frames", samples, bad_frames)
    return False


def main() -> NoReturn:
    run_service("coordinator", CoordinatorShare, serve)
