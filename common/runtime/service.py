"""The life of a long-running process, shared by the daemons and the air.

def serve(service: Service) -> None:
    thing = Thing(service.config, service.log)
    service.at_exit(thing.close)
    service.ready(thing, {Move: thing.move})
    while service.turn(thing.air_seconds):
        thing.advance()  # Waits for about 0.1 s at most.

add_service_arguments(parser)
run_service(parser.parse_args(), "air", "air", serve)
"""

import argparse
import contextlib
import gc
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

from msgspec import Raw

from common.config import uses
from common.config.addresses import address_warnings
from common.config.load import add_config_arguments, load_config, to_tables
from common.config.schema import Config
from common.control import commands
from common.control.commands import Reply
from common.control.server import CommandServer, Handler, Preparer
from common.control.sockets import Context, check_keys
from common.encoding import to_json
from common.errors import RunError, UsageError
from common.host import process
from common.host.logs import Logger
from common.host.paths import check_run_dir
from common.notices import warn
from common.runtime.controls import Controls, Preparers, Work
from common.runtime.supervisor import Supervisor, notify
from common.runtime.timeline import COLLECTING, COMMAND, LOGGING, UPKEEP, Timeline

_SWITCH_INTERVAL_SECONDS = 200e-6
_TURNS_PER_COLLECTION = 256


def add_service_arguments(parser: argparse.ArgumentParser, several_cells: bool = False) -> None:
    add_config_arguments(parser, several_cells=several_cells)
    parser.add_argument("--check", action="store_true", help="only validate the configuration")


def run_service(
    args: argparse.Namespace,
    name: str,
    role: str,
    serve: Callable[["Service"], None],
    check: Callable[[Config], object] = lambda _: None,
) -> int:
    """Call this on the main thread. `check` raises UsageError, and opens nothing."""
    config = load_config(args.config, args.set)
    check(config)
    check_run_dir(config, [(name, "control"), (name, "events")])
    check_keys(config, name)
    if unused := uses.unused_overrides(args.set, uses.process(config, name, role)):
        warn(uses.unused_note(unused))
    if args.check:
        for warning in address_warnings(config, name):
            print(f"warning: {warning}", file=sys.stderr)
        print(f"{args.config} is valid for {name}", file=sys.stderr)
        return 0
    with process.claim_name(config, name):
        Service(config, name, role, lambda: load_config(args.config, args.set, config)).run(serve)
    return 0


class ProcessControls(Controls):
    """Those of a real process, towards one cell."""

    log: Logger

    def status(self) -> Reply:
        return super().status() | process.usage()


class Service(ProcessControls):
    def __init__(self, config: Config, name: str, role: str, reload: Callable[[], Config]) -> None:
        super().__init__(config, name, role, Logger(name, config.log.level), reload)
        self.context = Context()
        self.timeline = Timeline()
        self.before_stats = partial(self.timeline.add, LOGGING)
        self._supervisor = Supervisor(self.log)
        self._closers = contextlib.ExitStack()
        self._answering: list[tuple[ProcessControls, CommandServer]] = []

    def run(self, serve: Callable[["Service"], None]) -> None:
        with contextlib.ExitStack() as last:
            last.callback(self._supervisor.close)
            last.callback(self.log.close)
            last.callback(self.context.destroy, linger=0)
            self._server = CommandServer(self.context, self.config, self.name, self.log)
            last.callback(self._server.close)
            last.callback(lambda: self.log.always("stopped", reason=self._supervisor.stop_reason))
            last.enter_context(self._closers)
            for warning in address_warnings(self.config, self.name):
                self.log.warning("address_unreachable", reason=warning)
            try:
                serve(self)
            except (UsageError, RunError, OSError) as error:
                self.log.error("failed", error=str(error))
                raise
            except Exception as error:
                self.log.error("failed", error=repr(error), traceback=traceback.format_exc())
                raise
            finally:
                self._supervisor.stop("failed" if sys.exception() else "done")

    def at_exit(self, close: Callable[[], object], seconds: float = 0.0) -> None:
        """These run in reverse order, after the last `stats` line. A stop that gets as far as
        `close` may take `seconds` longer."""

        def close_in_time() -> None:
            self._supervisor.grace_seconds += seconds
            close()

        self._closers.callback(close_in_time)

    def join_cell(
        self, controls: ProcessControls, handlers: Mapping[type[commands.Command], Handler]
    ) -> None:
        """Answer commands in a further cell's run folder, as the air does. `ready` follows."""
        context = Context()
        self.at_exit(partial(context.destroy, linger=0))
        server = CommandServer(context, controls.config, self.name, controls.log)
        self.at_exit(server.close)
        self.at_exit(lambda: controls.log.always("stopped", reason=self._supervisor.stop_reason))
        self._answer(controls, server, handlers, {})

    def ready(
        self,
        work: Work,
        handlers: Mapping[type[commands.Command], Handler],
        preparers: Mapping[type[commands.Command], Preparer] | None = None,
        priority: int = 0,
    ) -> None:
        """Start answering commands: those given, and those that every process has."""
        self.work = work
        self._answer(self, self._server, handlers, preparers or {})
        self._supervisor.catch_signals()
        if priority and (refusal := process.raise_priority(priority)):
            self.log.warning("priority_refused", reason=refusal)
        for controls, _ in self._answering:
            controls.log.always(
                "started",
                role=self.role,
                version=version("pncb"),
                pid=os.getpid(),
                scheduling=process.scheduling_policy(),
                settings=to_tables(controls.config),
            )
        sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
        gc.collect()
        gc.freeze()
        gc.disable()
        self._closers.callback(gc.enable)
        notify("READY=1")

    def turn(self, air_seconds: float) -> bool:
        """Call between slots, and while waiting for one. False once it is time to stop."""
        supervisor = self._supervisor
        supervisor.progress += 1
        for controls, server in self._answering:
            server.serve()
            controls.log_stats_if_due(air_seconds)
        # Cycles are collected here, where no burst waits, and seldom among the older objects.
        if supervisor.progress % _TURNS_PER_COLLECTION == 0:
            self.timeline.add(COLLECTING)
            gc.collect(1 if supervisor.progress % _TURNS_PER_COLLECTION**2 else 2)
            self.timeline.add(UPKEEP)
        return supervisor.stop_reason is None

    def _answer(
        self,
        controls: ProcessControls,
        server: CommandServer,
        handlers: Mapping[type[commands.Command], Handler],
        preparers: Mapping[type[commands.Command], Preparer],
    ) -> None:
        self._answering.append((controls, server))
        self.at_exit(controls.log_stats)
        own: Preparers = {
            commands.Stop: lambda _: self._supervisor.stop("command"),
            commands.TimelinePage: self._encode_page,
        }
        handlers = {**controls.handlers(), commands.TimelinePage: lambda page: page, **handlers}
        server.start(
            {kind: partial(self._carry_out, handler) for kind, handler in handlers.items()},
            {**controls.preparers(), **own, **preparers},
        )

    def _carry_out(self, handler: Handler, command: Any) -> Reply | None:
        self.timeline.add(COMMAND)
        return handler(command)

    def _encode_page(self, command: commands.TimelinePage) -> Reply:
        """On the control thread. It leaves the radio's only some bytes to pass on."""
        page = self.timeline.page(command.before, command.most)
        return page | {"entries": Raw(to_json(page["entries"]))}
