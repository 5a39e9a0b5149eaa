"""The messages by which an operator's machine learns which robot can get to a place soonest.

Only the robot knows its speed, its charge, where it fits, and what blocks the way. A bid commits it to nothing, so
neither message is signed: the order that follows is.
"""

from pydantic import Field

from protocol.messages import VERSION, Amount, Count, Name, NodeName, Position, WireModel


class BidRequest(WireModel):
    version: int = VERSION
    id: Count = Field(description="Drawn at random. The request is repeated until all robots have answered")
    by: Name
    place: NodeName | Position
    look: Amount = Field(description="How long the robot would stay there, s")


class Bid(WireModel):
    id: Count
    robot: Name
    seconds: Amount | None = Field(None, description="How long it would need to get there, if it can go")
    problem: str = Field("", max_length=500, description="Why it cannot")
