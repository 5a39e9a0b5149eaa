"""Lists what the other nodes publish, subscribe to and serve."""

from rclpy.node import Node

from .interfaces import short_name

_FEEDBACK, _FEEDBACK_TYPE = "/_action/feedback", "_FeedbackMessage"


def endpoints(node: Node) -> list[dict[str, str]]:
    """Return the other nodes' endpoints. An action server is known by the hidden topic that carries its feedback."""
    found = set()
    for topic, _ in node.get_topic_names_and_types():
        if topic.endswith(_FEEDBACK):
            name, roles = topic.removesuffix(_FEEDBACK), {"action": node.get_publishers_info_by_topic}
        elif "/_action/" in topic or topic.rpartition("/")[2] in ("rosout", "parameter_events"):
            continue
        else:
            name = topic
            roles = {"publisher": node.get_publishers_info_by_topic, "subscriber": node.get_subscriptions_info_by_topic}
        for role, look_up in roles.items():
            try:
                infos = look_up(topic)
            except Exception:  # a plain DDS program may use a name that ROS refuses
                continue
            for info in infos:
                if (info.node_namespace, info.node_name) != (node.get_namespace(), node.get_name()):
                    kind = short_name(info.topic_type).removesuffix(_FEEDBACK_TYPE)
                    owner = "/" + f"{info.node_namespace}/{info.node_name}".lstrip("/")
                    found.add((name, kind, role, owner))
    return [dict(zip(("topic", "type", "role", "node"), each, strict=True)) for each in sorted(found)]
