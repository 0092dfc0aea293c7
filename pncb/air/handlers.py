"""What the air's own commands do, in `pncb air` and in a simulated cell."""

from collections.abc import Callable
from typing import Any

from msgspec import to_builtins

from common.control.commands import Command
from common.control.server import Handler
from common.host.logs import Log
from common.runtime.controls import Handlers
from pncb.air.commands import Move, SetLink, SetLoss
from pncb.air.medium import Medium


def air_handlers(medium: Medium, log: Log, air_seconds: Callable[[], float]) -> Handlers:
    def logged(change: Callable[[Any], None]) -> Handler:
        def handle(command: Command) -> None:
            change(command)
            log.always("air_changed", air_seconds=air_seconds(), by=to_builtins(command))

        return handle

    return {
        Move: logged(lambda move: medium.move(move.node, move.position)),
        SetLink: logged(lambda link: medium.set_link(link.sender, link.receiver, link.snr_db)),
        SetLoss: logged(lambda loss: medium.set_loss(loss.probability)),
    }
