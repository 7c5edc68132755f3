"""Surface meshes, in any format that meshio reads."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from graphfill._util.arrays import FloatArray, IntArray
from graphfill.errors import InputError, import_extra

_FACES = ("triangle", "quad", "polygon")


def read_mesh(path: Path) -> tuple[FloatArray, IntArray]:
    """The vertices, in the file's order, and the triangles. Larger faces are cut into fans."""
    meshio = import_extra("meshio", "mesh", f"Reading the mesh {path}")
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    is_obj = path.suffix.lower() == ".obj"
    try:
        # On bad input meshio prints a message, and then exits.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
            mesh = meshio.read(_without_attributes(path), "obj") if is_obj else meshio.read(path)
        vertices = np.asarray(mesh.points, dtype=np.float64)
        faces = [np.asarray(block.data, dtype=np.int64) for block in mesh.cells if block.type in _FACES]
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{path} is damaged, or is not a mesh. Export it as OBJ, PLY, OFF or STL."
        ) from error
    fans = [face[:, [0, last - 1, last]] for face in faces for last in range(2, face.shape[-1])]
    if not sum(map(len, fans)) or vertices.ndim != 2:
        raise InputError(f"{path} has no triangles. Export a surface, or give its vertices as --points.")
    triangles = np.concatenate(fans)
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        raise InputError(f"{path} has a face with a vertex that the file lacks. Export it again.")
    if (wrong := ~np.isfinite(vertices).all(axis=1)).any():
        raise InputError(f"{path}: vertex {wrong.argmax()} is not finite. Repair the mesh.")
    return vertices[:, :3], triangles


def _without_attributes(path: Path) -> io.StringIO:
    """meshio refuses normals and texture coordinates unless there is one a vertex, which is rare."""
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    kept = (line for line in lines if line.split(maxsplit=1)[:1] in (["v"], ["f"]))
    return io.StringIO("\n".join(line.partition("#")[0] for line in kept))
