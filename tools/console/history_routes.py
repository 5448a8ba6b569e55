"""The page's requests for the past. They are answered aside, so that the present stays prompt."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import Annotated, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from tools.console import views
from tools.console.fleet import Fleet
from tools.console.period import Request, listed, period_view
from tools.history.database import Database, HistoryError
from tools.history.journal import Selection, read_entries
from tools.history.journal_csv import journal_csv
from tools.history.location import Location

MAX_LISTED = 2000
_CSV_LINES = 2000  # in one write

_Time = Annotated[int, Meta(ge=-(2**48), le=2**48)]
_Name = Annotated[str, Meta(max_length=64, pattern="^[^\0]*$")]
_Result = TypeVar("_Result")


class _PeriodQuery(Struct):
    site: _Name
    point: _Name
    span_ms: Annotated[int, Meta(ge=1, le=2**48)] = 3_600_000
    until_ms: _Time | None = None
    offset_min: Annotated[int, Meta(ge=-1440, le=1440)] = 0


class _JournalQuery(Struct):
    site: _Name | None = None
    point: _Name | None = None
    since_ms: _Time | None = None
    until_ms: _Time | None = None
    type: Literal["alarm", "grid", "action"] | None = None
    words: Annotated[str, Meta(max_length=500)] = ""
    most: Annotated[int, Meta(ge=1, le=MAX_LISTED)] = 100

    def selection(self) -> Selection:
        return Selection(**{key: getattr(self, key) for key in Selection.__dataclass_fields__})


class _Reader:
    """A connection, and the one thread that uses it."""

    def __init__(self, location: Location) -> None:
        self.db: Database = location.database(writable=False)
        self._thread = ThreadPoolExecutor(1, "reader")

    async def run(self, work: Callable[[], _Result]) -> _Result:
        try:
            return await asyncio.wrap_future(self._thread.submit(work))
        except HistoryError as error:
            raise web.HTTPServiceUnavailable(text=f"The journal cannot be read: {error}") from None

    def close(self) -> None:
        self._thread.submit(self.db.close)
        self._thread.shutdown(wait=False)


class HistoryRoutes:
    def __init__(self, fleet: Fleet, location: Location) -> None:
        self._fleet = fleet
        self._periods, self._journal = _Reader(location), _Reader(location)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/charts", self._period),
            web.get("/api/journal", self._entries),
            web.get("/api/journal.csv", self._csv),
        ]

    def close(self) -> None:
        self._periods.close()
        self._journal.close()

    async def _period(self, http: web.Request) -> web.Response:
        request = Request(**msgspec.structs.asdict(_query(http, _PeriodQuery)))
        with self._fleet.lock:
            site = self._fleet.sites.get(request.site)
            if point := site and site.points.get(request.point):
                request = replace(
                    request,
                    levels=views.levels(point),
                    newest_ms=point.newest_us // 1000 if point.newest else None,
                    recent=point.recent.entries[:],
                    events=list(point.events),
                )
        return json_response(
            await self._periods.run(lambda: msgspec.json.encode(period_view(self._periods.db, request)))
        )

    async def _entries(self, http: web.Request) -> web.Response:
        query = _query(http, _JournalQuery)
        entries = read_entries(self._journal.db, query.selection(), newest_first=True, chunk=query.most + 1)
        events = await self._journal.run(lambda: [entry.event for entry in islice(entries, query.most + 1)])
        return json_response(
            msgspec.json.encode({"events": listed(events[: query.most]), "more": len(events) > query.most})
        )

    async def _csv(self, http: web.Request) -> web.StreamResponse:
        lines = journal_csv(read_entries(self._journal.db, _query(http, _JournalQuery).selection(), newest_first=False))

        def some() -> bytes:
            return "".join(f"{line}\r\n" for line in islice(lines, _CSV_LINES)).encode()

        chunk = "\N{BYTE ORDER MARK}".encode() + await self._journal.run(some)  # which tells Excel that it is UTF-8
        response = web.StreamResponse(headers={"Content-Type": "text/csv; charset=utf-8"})
        await response.prepare(http)
        try:
            while chunk:
                await response.write(chunk)
                chunk = await self._journal.run(some)
        except (web.HTTPException, ConnectionError):
            if http.transport:
                http.transport.abort()  # so that part of the journal cannot pass for all of it
        return response


def json_response(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


def _query(http: web.Request, shape: type[_Result]) -> _Result:
    try:
        return msgspec.convert(dict(http.query), shape, strict=False)
    except ValueError as error:
        raise web.HTTPBadRequest(text=f"The request is malformed ({error}).") from None
