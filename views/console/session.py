"""One open page: what it asks for."""

import asyncio
import base64
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, FiniteFloat, ValidationError, validate_call

from flawscout.protocol.messages import ManualTrace, Name, RequestError
from flawscout.settings.loading import describe
from flawscout.storage.errors import BadFileError
from flawscout.views.console import ascans, job_files
from flawscout.views.console.access import STOPPING, Access, Right, right_needed
from flawscout.views.console.feeds import Feeds
from flawscout.views.console.wire import Message

log = logging.getLogger(__name__)

LEASE_S = 1.5
"""Work by hand ends when its page has not renewed it for this long."""
LATEST_COMMAND_S = 3.0
"""A command that was held up for longer, say by a wireless network, is no longer wanted."""
_LEASED = ("home", "jog", "live", "calibrate_probe")
# These reply when they are done. All others reply at once.
_LONG = (*_LEASED, "trace", "plan", "export", "rescan_job", "evaluate", "delete", "submit")
_ENDING_LIVE = (*STOPPING, "submit", "trace")
_LONGEST_S = 1800.0
_MOST_WAITING = 32

Place = tuple[FiniteFloat, FiniteFloat]


class Command(BaseModel):
    id: int
    op: str = Field(max_length=64)
    args: dict[str, Any] = Field(default_factory=dict)
    tick: FiniteFloat | None = None
    """That of the last status which the page had seen."""


class Session:
    """Operations of the protocol are passed on. The console's own begin with ``page.``."""

    def __init__(self, feeds: Feeds, access: Access) -> None:
        self._feeds = feeds
        self._link = feeds.link
        self._access = access
        self._tasks: set[asyncio.Task[None]] = set()
        self._leases = 0
        """How many of its requests that work the rig are under way."""
        self._began_live = False

    def receive(self, command: Command) -> None:
        """Returns at once, so that a stop can overtake a move."""
        if len(self._tasks) >= _MOST_WAITING and not self._may_stop(command):
            raise RequestError("busy", "too many requests are waiting")
        task = asyncio.create_task(self._answer(command))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def rights(self) -> Message:
        right = self._access.right_of(self)
        return {"right": right.name.lower(), "controlled": self._access.controller is not None}

    async def close(self) -> None:
        stopping = self._stop_own_work()
        self._access.forget(self)
        for task in self._tasks:
            task.cancel()
        await stopping

    def _may_stop(self, command: Command) -> bool:
        return command.op in STOPPING and self._access.right_of(self) >= Right.STOP

    def _stop_own_work(self) -> Awaitable[None]:
        """Its lease would end it too, but later."""
        is_working = self._leases > 0 or self._began_live
        self._began_live = False

        async def stop() -> None:
            if is_working:
                with suppress(RequestError):
                    await self._link.ask("stop")

        return stop()

    async def _answer(self, command: Command) -> None:
        reply: Message = {"type": "reply", "id": command.id}
        try:
            reply["result"] = await self._carry_out(command) or {}
        except RequestError as error:
            reply["error"] = {"code": error.code, "message": str(error)}
        except ValidationError as error:
            reply["error"] = {"code": "bad_request", "message": describe(error)}
        except (ValueError, BadFileError) as error:
            reply["error"] = {"code": "bad_request", "message": str(error)}
        except Exception as error:
            log.exception("%s failed", command.op)
            reply["error"] = {"code": "internal", "message": f"{command.op} failed: {error}"}
        await self._feeds.send(reply)

    async def _carry_out(self, command: Command) -> Message | None:
        if command.op in _OWN:
            return await _OWN[command.op](self, **command.args)
        right = right_needed(command.op)
        self._access.require(self, right)
        if right == Right.CONTROL and time.monotonic() - (command.tick or 0) > LATEST_COMMAND_S:
            raise RequestError("expired", "the command arrived too late, and was not carried out")
        if command.op in _LEASED:
            return await self._leased(command.op, command.args)
        result = await self._pass_on(command.op, command.args)
        if right != Right.READ and command.op != "renew":
            self._feeds.rig.list_again()
        return result

    async def _pass_on(self, op: str, args: Message) -> Message | None:
        self._access.pauses += op == "pause"
        pauses = self._access.pauses
        result = await self._link.ask(op, _LONGEST_S if op in _LONG else None, **args)
        if op == "continue" and self._access.pauses != pauses:
            await self._link.ask("pause")  # It came later, but may have arrived first.
        if op in _ENDING_LIVE:
            self._began_live = False
        if op == "trace":
            await self._feeds.show_trace(ManualTrace.from_wire(result))
            return None
        return result

    async def _leased(self, op: str, args: Message) -> Message:
        self._leases += 1
        self._began_live |= op == "live"
        try:
            return await self._link.ask(op, _LONGEST_S, **args | {"lease_s": LEASE_S})
        finally:
            self._leases -= 1

    async def unlock(self, secret: str) -> None:
        self._access.unlock(self, secret)

    async def take(self, from_another: bool = False) -> None:
        before = self._access.controller
        self._access.take(self, from_another)
        if isinstance(before, Session) and before is not self:
            await before._stop_own_work()

    async def release(self) -> None:
        self._access.release(self)
        await self._stop_own_work()

    async def show(self, scan: Name | None = None, gate: str = "", live: bool = False) -> None:
        """Choose what is pushed besides the status: a scan's map, or the live A-scan."""
        self._feeds.show(scan, gate, live)

    async def set_gates(self, job: dict[str, Any]) -> None:
        """Those of this job are drawn into the live A-scan."""
        await self._feeds.set_gates(job)

    async def propose(self) -> Message:
        """From the trace that the page shows. It fires nothing."""
        if self._feeds.trace is None:
            raise RequestError("not_found", "there is no A-scan yet; turn the live A-scan on")
        return await asyncio.to_thread(ascans.proposal, self._feeds.trace)

    async def ascan(
        self, scan: Name, near_mm: Place | None = None, seq: int | None = None
    ) -> Message:
        view = self._feeds.scans.known(scan)
        return await self._link.run(lambda client: view.ascan(client, near_mm, seq))

    async def bscan(self, scan: Name, through_mm: Place, axis: Literal["x", "y"]) -> Message:
        view = self._feeds.scans.known(scan)
        return await self._link.run(lambda client: view.bscan(client, through_mm, axis))

    async def load_job(self, contents: str, name: Annotated[str, Field(max_length=255)]) -> Message:
        """`contents` are the file's bytes in Base64."""
        return {
            "job": await asyncio.to_thread(job_files.load_job, base64.b64decode(contents), name)
        }

    async def job_text(self, job: dict[str, Any], check: bool = True) -> Message:
        if check:
            await asyncio.to_thread(job_files.job_of, job)
        return {"text": await asyncio.to_thread(job_files.job_text, job)}


_OWN: dict[str, Callable[..., Awaitable[Message | None]]] = {
    f"page.{name}": validate_call(getattr(Session, name))
    for name in (
        *("unlock", "take", "release", "show", "set_gates", "propose"),
        *("ascan", "bscan", "load_job", "job_text"),
    )
}
