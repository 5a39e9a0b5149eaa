"""Reads glTF, FBX and OFF meshes through Open3D, which reports a failure only by returning nothing."""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from mapping.extras import library
from mapping.files import InputError, read_bytes
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count

MESH_SUFFIXES = (".glb", ".gltf", ".fbx", ".off")


def read_with_open3d(path: Path) -> RawMap:
    data = read_bytes(path, MAX_MAP_BYTES)
    open3d = library("open3d", f"{path}: reading such a mesh")
    mesh, is_binary_gltf = open3d.geometry.TriangleMesh(), data.startswith(b"glTF")
    length, text_length = (int.from_bytes(data[at : at + 4], "little") for at in (8, 12))
    with suppress(RuntimeError, MemoryError, ValueError), tempfile.TemporaryDirectory() as folder:
        if is_binary_gltf and 20 + text_length == len(data):  # Open3D writes such files, and reads them only as text
            (text := Path(folder, "mesh.gltf")).write_bytes(data[20:])
            mesh = open3d.io.read_triangle_mesh(str(text))
        elif not is_binary_gltf or length <= len(data):
            mesh = open3d.io.read_triangle_mesh(str(path))
    vertices, faces = np.array(mesh.vertices), np.array(mesh.triangles)
    if not len(faces) or not 0 <= faces.min() <= faces.max() < len(vertices) or _lacks_faces(path, data, len(faces)):
        raise InputError(
            f"{path}: truncated, or not a mesh of triangles; export it again, uncompressed, with any .bin beside it"
        )
    check_count(path, len(vertices))
    return RawMap(vertices, faces=faces)


def _lacks_faces(path: Path, data: bytes, found: int) -> bool:
    """Open3D returns what it has read of an OFF file that breaks off."""
    if path.suffix.lower() != ".off":
        return False
    lines = [words for line in data.splitlines() if (words := line.partition(b"#")[0].split())]
    vertices, faces = (int(word) for word in [*lines[0][1:], *lines[1]][:2])
    return found < faces or len(lines) < 1 + (len(lines[0]) == 1) + vertices + faces
