"""Reads waypoints that ROS programs keep as YAML: lists of poses, or poses by name.

Each pose is flattened into a row of a table, so that the same words and units are understood as there. The YAML is
read as a tree of text, since its own types would turn the name `010` into 8 and `no` into false.
"""

from collections.abc import Iterator

from yaml import MappingNode, ScalarNode, SequenceNode
from yaml import Node as YamlNode

from mapping.files import InputError
from mapping.spreadsheet import Table
from planners.graph.model import MAX_NODES
from planners.graph.tables import COLUMNS

_POSITIONS = ("position", "pose", "pos", "point", "translation", "coordinates", "coords", "location", "xyz", "goal")
_ROTATIONS = ("orientation", "rotation", "quaternion", "quat", "rpy")
_LAYOUTS = {2: "x y", 3: "x y yaw", 4: "x y z yaw", 6: "x y z roll pitch yaw_rad", 7: "x y z q0 q1 q2 q3"}
"""What the numbers of a bare list are, by their count. The third of three is a yaw, and never a height."""
_UNUSED = ("roll", "pitch", "qx", "qy", "header", "frame_id", "covariance")
_DEEPEST, _MOST_VISITS = 8, 200_000


def pose_table(document: YamlNode) -> Table:
    poses = list(_Search().poses(document, "", 0))
    if not poses:
        raise InputError(
            "it holds no waypoints; write them as `name: [x, y, yaw]`, as a list of poses, or as an Open-RMF nav graph"
        )
    _order_quaternions([cells for _, cells in poses])
    titles = [title for title in dict.fromkeys(key for _, cells in poses for key in cells) if title not in _UNUSED]
    return Table.of(titles, [(line, [cells.get(title, "") for title in titles]) for line, cells in poses], COLUMNS)


class _Search:
    """Walks the document. Aliases can make a small file into an endless tree, so the steps are counted."""

    def __init__(self) -> None:
        self._visits = self._found = 0

    def poses(self, node: YamlNode, name: str, depth: int) -> Iterator[tuple[int, dict[str, str]]]:
        self._visits += 1
        if self._visits > _MOST_VISITS or self._found > 2 * MAX_NODES:
            raise InputError(f"it holds more than the {MAX_NODES} waypoints that a graph may have")
        if cells := _pose(node, 0):
            self._found += 1
            has_name = any(key in cells for key in COLUMNS["name"][:3])
            yield node.start_mark.line + 1, cells if has_name or not name else {"name": name} | cells
        elif isinstance(node, SequenceNode) and depth < _DEEPEST:
            if len(node.value) > max(_LAYOUTS) and _texts(node) and all(map(_is_number, _texts(node))):
                raise InputError(f"line {node.start_mark.line + 1}: write each waypoint as its own [x, y, yaw]")
            yield from self._of_list([(item, "") for item in node.value], depth)
        elif isinstance(node, MappingNode) and depth < _DEEPEST:
            yield from self._of_list([(value, str(key.value)) for key, value in node.value], depth)

    def _of_list(self, items: list[tuple[YamlNode, str]], depth: int) -> Iterator[tuple[int, dict[str, str]]]:
        """Among waypoints, an entry that is like them and holds none is a mistake, and must not just vanish."""
        found = [list(self.poses(item, name, depth + 1)) for item, name in items]
        kinds = {type(item) for (item, _), poses in zip(items, found, strict=True) if poses and _pose(item, 0)}
        for (item, name), poses in zip(items, found, strict=True):
            if not poses and type(item) in kinds and name not in _UNUSED:
                raise InputError(f"line {item.start_mark.line + 1}: a waypoint needs x and y, or [x, y, yaw]")
            yield from poses


def _pose(node: YamlNode, depth: int) -> dict[str, str]:
    """Return the cells of the one pose that `node` is, or nothing."""
    if isinstance(node, SequenceNode):
        return _listed(node)
    if not isinstance(node, MappingNode) or depth > 3:
        return {}
    keys = {str(key.value).lower(): value for key, value in node.value}
    cells = {key: value.value for key, value in keys.items() if isinstance(value, ScalarNode)}
    place = next((key for key in _POSITIONS if key in keys and _pose(keys[key], depth + 1)), None)
    if place is None and not all(cells.keys() & COLUMNS[axis] for axis in "xy"):
        return {}
    if place and any(_pose(value, depth + 1) for key, value in keys.items() if key not in (place, *_ROTATIONS)):
        return {}  # `goal` or `point` is only the name of one waypoint among others
    rotation = next((key for key in _ROTATIONS if key in keys and key not in cells), None)
    inner = _pose(keys[place], depth + 1) if place else {}
    has_own_angle = rotation or cells.keys() & COLUMNS["heading"]
    if place and len(_texts(keys[place])) == 3 and (has_own_angle or place in ("xyz", "translation")):
        inner["z"] = inner.pop("yaw")
    if rotation:
        inner |= _rotation(keys[rotation], is_from_rviz=place == "pose")
    elif "w" in cells:  # such as {x, y, z, w}, which is a position with the planar half of a quaternion
        cells |= {"qz": cells.pop("z", "0"), "qw": cells.pop("w")}
    return dict.fromkeys(keys.keys() - {place, rotation} - cells.keys(), "") | cells | inner


def _listed(node: YamlNode) -> dict[str, str]:
    words = _texts(node)
    if len(node.value) == 2 and all(parts := [_texts(item) for item in node.value]) and list(map(len, parts)) == [3, 4]:
        words = [*parts[0], *parts[1]]
    name = {"name": words.pop(0)} if words and not _is_number(words[0]) else {}
    if len(words) not in _LAYOUTS or not all(map(_is_number, words)):
        return {}
    is_half_quaternion = len(words) == 4 and float(words[2]) and abs(sum(float(w) ** 2 for w in words[2:]) - 1) < 0.01
    return name | dict(zip(("x y qz qw" if is_half_quaternion else _LAYOUTS[len(words)]).split(), words, strict=True))


def _rotation(node: YamlNode, *, is_from_rviz: bool) -> dict[str, str]:
    if isinstance(node, MappingNode):
        parts = {str(key.value).lower(): value.value for key, value in node.value if isinstance(value, ScalarNode)}
        if "w" in parts:
            return {"qz": parts.get("z", "0"), "qw": parts["w"]}
        return {"yaw" if key == "z" else "roll" if key in ("x", "y") else key: value for key, value in parts.items()}
    words = _texts(node)
    if len(words) not in (2, 3, 4) or not all(map(_is_number, words)):
        raise InputError(f"line {node.start_mark.line + 1}: write a rotation as a quaternion, or as [roll, pitch, yaw]")
    titles = {2: "qz qw", 3: "roll pitch yaw", 4: "q0 q1 q2 q3"}[len(words)].split()
    return dict(zip(titles, words, strict=True)) | ({"w_first": ""} if is_from_rviz and len(words) == 4 else {})


def _order_quaternions(poses: list[dict[str, str]]) -> None:
    """ROS writes x, y, z, w, but Nav2's RViz panel saves w first. A ground robot's x and y are about 0, which tells."""
    listed = [cells for cells in poses if "q0" in cells]
    first, third = (sum(abs(float(cells[key])) for cells in listed) for key in ("q0", "q2"))
    is_from_rviz = [cells.pop("w_first", None) is not None for cells in listed]
    is_w_first = first > third if abs(first - third) > 0.1 else any(is_from_rviz)
    for cells in listed:
        q = [cells.pop(f"q{k}") for k in range(4)]
        cells["qz"], cells["qw"] = (q[3], q[0]) if is_w_first else (q[2], q[3])


def _texts(node: YamlNode) -> list[str]:
    is_flat = isinstance(node, SequenceNode) and all(isinstance(item, ScalarNode) for item in node.value)
    return [item.value for item in node.value] if is_flat else []


def _is_number(text: str) -> bool:
    try:
        return abs(float(text)) < 1e8
    except ValueError:
        return False
