"""The HTTP API: one handler for each route."""

import asyncio
import inspect
from dataclasses import asdict
from datetime import UTC, datetime, timedelta

from aiohttp import web
from pydantic import BaseModel

from agent.console import requests
from agent.console.interface import Console
from agent.console.watch import Watch, causes
from agent.hmi.export import nodeset_xml, tag_list_csv
from agent.web import bodies
from agent.web.description import SiteReply
from agent.web.guard import Guard, Refused, Visitor
from agent.web.openapi import document
from agent.web.order_book import OrderBookReply, order_book
from agent.web.routes import ROUTES, Call, json_reply, route
from agent.web.view import View, advice_validity, plan_validity
from models.operation.feedback.status import FeedbackStatus


def _done() -> bodies.Done:
    return bodies.Done(done=True)


class Api:
    def __init__(self, console: Console, guard: Guard) -> None:
        self.console, self.guard, self.watch = console, guard, Watch(console)
        self._view = View(console.site)

    @property
    def view(self) -> View:
        if self._view.site is not self.console.site:
            self._view = View(self.console.site)
        return self._view

    def _session(self, visitor: Visitor) -> bodies.Session:
        return bodies.Session(
            **visitor._asdict(),
            may_read=self.guard.may_read(visitor),
            demo=self.guard.demo is not None,
            has_logins=bool(self.guard.access.logins()),
        )

    @route("GET /healthz", None, bodies.Health)
    async def health(self, call: Call) -> web.Response:
        """200 while the advice is valid and no fault stands; else 503, with the causes if you may read."""
        found = causes(self.watch.snapshot())
        told = found if self.guard.may_read(call.visitor) else []
        return json_reply(bodies.Health(healthy=not found, causes=told), 503 if found else 200)

    @route("GET /metrics", "viewer", "text/plain")
    async def metrics(self, call: Call) -> web.Response:
        """Metrics in the Prometheus text format."""
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=self.console.metrics(), headers={"Content-Type": kind})

    @route("GET /api/v1/advice", "viewer", (bodies.AdviceReply, bodies.NoAdvice))
    async def advice(self, call: Call) -> BaseModel:
        """The latest advice, valid or not."""
        now = self.watch.snapshot()
        validity = advice_validity(now)
        if now.advice is None:
            return validity
        return bodies.AdviceReply.model_construct(**dict(now.advice), **dict(validity))

    @route("GET /api/v1/plan", "viewer", (bodies.PlanReply, bodies.Validity))
    async def plan(self, call: Call) -> BaseModel:
        """The latest plan, valid or not."""
        now = self.watch.snapshot()
        validity = plan_validity(now)
        return bodies.PlanReply.model_construct(**dict(now.plan), **dict(validity)) if now.plan else validity

    @route("GET /api/v1/orders", "viewer", OrderBookReply)
    async def orders(self, call: Call) -> BaseModel:
        """How the order file was read: the columns used, the lines left out, and what is in doubt."""
        return order_book(self.watch.snapshot().order_file)

    @route("GET /api/v1/grades", "viewer", bodies.GradesReply)
    async def grades(self, call: Call) -> BaseModel:
        """The latest schedule of each multi-grade area, valid or not."""
        schedules = {
            name: bodies.ScheduleReply.model_construct(**dict(status.timetable), valid=status.timetable_valid)
            for name, status in self.watch.snapshot().grades.items()
            if status.timetable is not None
        }
        return bodies.GradesReply(schedules=schedules)

    @route("GET /api/v1/status", "viewer", bodies.StatusReply)
    async def status(self, call: Call) -> BaseModel:
        """Measurements, this hour's advice, what to change, and faults."""
        return self.view.status(self.watch.snapshot())

    @route("GET /api/v1/site", "viewer", SiteReply)
    async def site(self, call: Call) -> BaseModel:
        """Areas, products and utilities, with their limits and units."""
        return self.view.description

    @route("GET /api/v1/history", "viewer", bodies.History, bodies.HistoryQuery)
    async def history(self, call: Call) -> BaseModel:
        """One signal's past, from the embedded store."""
        query, end = call.given, self.console.snapshot().time
        start = end - timedelta(hours=query.hours)
        points = await self.console.store.series(query.measurement, query.signal, start, end, query.points)
        return bodies.History(
            times=[datetime.fromtimestamp(time_ns / 1e9, UTC) for time_ns, _ in points],
            values=[value for _, value in points],
        )

    @route("GET /api/v1/events", "viewer", bodies.Events, bodies.EventQuery)
    async def events(self, call: Call) -> BaseModel:
        """The log of what happened, and of who did what."""
        kinds = [call.given.kind] if call.given.kind else None
        events = await self.console.store.events(call.given.limit, kinds)
        return bodies.Events(events=[bodies.LoggedEvent(**asdict(event)) for event in events])

    @route("POST /api/v1/what-if", "viewer", bodies.WhatIfReply, requests.PredictionRequest)
    async def what_if(self, call: Call) -> BaseModel:
        """The advice that a prediction would give. Nothing changes."""
        now = self.console.snapshot().time
        result = await self.console.what_if(call.given.prediction(now))
        return bodies.WhatIfReply(time=now, advice=result.advice, without=result.without, loss=result.loss)

    @route("POST /api/v1/predict", "operator", bodies.Done, requests.PredictionRequest)
    async def predict(self, call: Call) -> BaseModel:
        """Enter or revise the prediction of a utility or an area."""
        prediction = call.given.prediction(self.console.snapshot().time)
        await self.console.predict(prediction, call.operator, call.given.comment)
        return _done()

    @route("POST /api/v1/withdraw", "operator", bodies.Done, requests.WithdrawRequest)
    async def withdraw(self, call: Call) -> BaseModel:
        """Withdraw the prediction of a utility or an area."""
        withdraw = self.console.withdraw_area if call.given.area else self.console.withdraw
        await withdraw(call.given.area or call.given.utility, call.operator, call.given.comment)
        return _done()

    @route("POST /api/v1/accept", "operator", bodies.Done, requests.AcceptRequest)
    async def accept(self, call: Call) -> BaseModel:
        """Accept an area's advice. This releases a waiting stop or restart to the DCS."""
        await self.console.accept(call.given.area, call.given.sequence, call.operator, call.given.comment)
        return _done()

    @route("POST /api/v1/decline", "operator", bodies.Done, requests.DeclineRequest)
    async def decline(self, call: Call) -> BaseModel:
        """Hold an area at its present rate for some hours, and solve the rest again."""
        given = call.given
        await self.console.decline(call.given.area, given.sequence, given.hours, call.operator, given.comment)
        return _done()

    @route("POST /api/v1/release", "operator", bodies.Done, requests.ReleaseRequest)
    async def release(self, call: Call) -> BaseModel:
        """End the hold that a decline began."""
        await self.console.release(call.given.area, call.operator, call.given.comment)
        return _done()

    @route("POST /api/v1/confirm", "operator", bodies.Done, requests.ConfirmRequest)
    async def confirm(self, call: Call) -> BaseModel:
        """Say whether an area runs, while its rate meter is in doubt."""
        await self.console.confirm(call.given.area, call.given.running, call.operator, call.given.comment)
        return _done()

    @route("GET /api/v1/feedback", "viewer", FeedbackStatus)
    async def feedback(self, call: Call) -> BaseModel:
        """Each figure of the site file against the plant, the margins, and the failed and missing meters."""
        return self.console.feedback()

    @route("POST /api/v1/feedback", "operator", bodies.Done, requests.FeedbackRequest)
    async def steer_feedback(self, call: Call) -> BaseModel:
        """Freeze, thaw or reset the corrections."""
        await self.console.steer_feedback(call.given.action, call.operator, call.given.comment)
        return _done()

    @route("POST /api/v1/demo/disturb", "operator", bodies.Done, bodies.DisturbRequest)
    async def disturb(self, call: Call) -> BaseModel:
        """Start a disturbance on the demo's simulator. Outside the demo the answer is 409."""
        if self.guard.demo is None:
            raise Refused(409, "Only the demo can start a disturbance.")
        given, kind = call.given, "area" if call.given.area else "utility"
        started = self.guard.demo.disturb(given.name, given.hours, given.available, kind=kind)
        if inspect.isawaitable(started):
            await started
        return _done()

    @route("GET /api/v1/session", None, bodies.Session)
    async def session(self, call: Call) -> BaseModel:
        """Who you are, and what you may do."""
        return self._session(call.visitor)

    @route("POST /api/v1/session", None, bodies.Session, bodies.Credentials)
    async def log_in(self, call: Call) -> web.Response:
        """Log in, and get the session cookie."""
        access, request = self.guard.access, call.request
        identity = await access.verify(call.given.name, call.given.password, request.remote or "")
        access.close_session(request.cookies.get(self.guard.cookie, ""))
        reply = json_reply(self._session(Visitor(identity.name, identity.login.role)))
        secure = request.secure or request.headers.get("Origin", "").startswith("https:")
        token = access.open_session(identity)
        reply.set_cookie(self.guard.cookie, token, httponly=True, samesite="Strict", secure=secure)
        return reply

    @route("DELETE /api/v1/session", None, bodies.Done)
    async def log_out(self, call: Call) -> web.Response:
        """Log out."""
        self.guard.access.close_session(call.request.cookies.get(self.guard.cookie, ""))
        reply = json_reply(_done())
        reply.del_cookie(self.guard.cookie)
        return reply

    @route("GET /api/v1/nodes.xml", "viewer", "application/xml")
    async def nodeset(self, call: Call) -> web.Response:
        """The OPC UA server's nodes, as NodeSet2 XML."""
        text = await asyncio.to_thread(nodeset_xml, self.console.site)
        return web.Response(text=text, content_type="application/xml")

    @route("GET /api/v1/nodes.csv", "viewer", "text/csv")
    async def tag_list(self, call: Call) -> web.Response:
        """The OPC UA server's variables, as a CSV tag list."""
        text = await asyncio.to_thread(tag_list_csv, self.console.site)
        return web.Response(text=text, content_type="text/csv")

    @route("GET /api/v1/openapi.json", None, "application/json")
    async def openapi(self, call: Call) -> web.Response:
        """This document."""
        return web.json_response(document(ROUTES, self.guard.cookie))
