"""Carrying out the actions of checkpoints."""

import asyncio
import json
import time

import pytest
import zenoh

from patrold.actions import Action, ActionRequest, Actions, ActionSettings
from patrold.runtime.endpoints import free_endpoints
from planners import Pose
from protocol.transports.zenoh import direct, zenoh_config

pytestmark = pytest.mark.quick


class Slow(Action):
    def perform(self, request):
        time.sleep(0.3)
        return request.node


def test_actions_are_carried_out_by_a_plug_in_or_over_zenoh():
    def answer(query):
        asked = json.loads(query.payload.to_bytes())
        query.reply(query.key_expr, "4.2 bar") if asked["node"] == "boiler" else query.reply_err("no gauge here")
        query.drop()

    async def run():
        actions = Actions("f", ActionSettings(plugins={"slow": f"{__name__}:Slow"}, connect=[endpoint]))

        def ask(action, node="boiler"):
            return actions.perform(ActionRequest(action, "r1", node, Pose(0, 0, 0, 0), 5))

        assert (await ask("slow"), await ask("gauge")) == ("boiler", "4.2 bar")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(ask("slow"), 0.05)
        for action, node, complaint in (("slow", "", "busy"), ("gauge", "gate", "no gauge"), ("other", "", "nobody")):
            with pytest.raises(RuntimeError, match=complaint):
                await ask(action, node)

    (endpoint,) = free_endpoints(1)
    with zenoh.open(zenoh_config("router", [endpoint], ())) as session:
        session.declare_queryable("patrold/f/action/r1/gauge", direct(answer))
        asyncio.run(run())
