"""`read_mesh`: a mesh file of any supported format, read correctly or refused."""

import codecs
import os
import re
from pathlib import Path

from subdiff.errors import InputError
from subdiff.files.meshes.abaqus import read_abaqus
from subdiff.files.meshes.formats import HEAD, Format, format_of
from subdiff.files.meshes.gmsh import read_gmsh
from subdiff.files.meshes.med import read_med
from subdiff.files.meshes.medit import read_medit
from subdiff.files.meshes.netgen import read_netgen
from subdiff.files.meshes.vtk_legacy import read_vtk
from subdiff.files.meshes.vtu import read_vtu
from subdiff.files.meshes.xdmf import read_xdmf
from subdiff.files.text import decode, read_bytes, wide_encoding
from subdiff.mesh.building import build_mesh
from subdiff.mesh.listing import Listing
from subdiff.mesh.mesh import Mesh

_TEXT = re.compile(r"[\s!-~]{2}")  # binary formats have many zero bytes too


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a mesh file with its groups.

    Parameters
    ----------
    path : path
        A Gmsh, Abaqus, MED, VTK (.vtu, .vtk), XDMF, Medit or Netgen file.

    Returns
    -------
    Mesh
        What `Problem` takes, with the file's `regions` and `boundaries` by name.

    Examples
    --------
    >>> import subdiff
    >>> mesh = subdiff.read_mesh("meshes/part.msh")
    >>> mesh.dimension, sorted(mesh.regions)
    (3, ['pin', 'resin'])
    """
    try:
        return build_mesh(read_listing(Path(path)))
    except InputError as error:
        raise InputError(f"Cannot use the mesh {path}: {error}.") from None


def read_listing(path: Path) -> Listing:
    data = _narrowed(read_bytes(path))
    if not data or data.isspace():
        raise InputError("it is empty")
    known = format_of(data[:HEAD], path.suffix.lower())
    try:
        return _read(known, path, data)
    except (InputError, Warning, MemoryError):
        raise
    except Exception as error:  # a reader that proves damage says so itself
        detail = f"{type(error).__name__}: {error}"[:100]
        raise InputError(
            f"the {known.value} reader does not understand it ({detail}). "
            "Export it again, if possible in another format"
        ) from None


def _narrowed(data: bytes) -> bytes:
    """Text in UTF-16 or UTF-32 as UTF-8, and without a byte-order mark. Other files stay as they are."""
    encoding = wide_encoding(data)
    if encoding and _TEXT.match(data[:40].decode(encoding, errors="replace")):
        return decode(data).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _read(known: Format, path: Path, data: bytes) -> Listing:
    match known:
        case Format.ABAQUS:
            return read_abaqus(path)
        case Format.GMSH:
            return read_gmsh(data)
        case Format.MED:
            return read_med(path)
        case Format.VTK:
            return read_vtk(data)
        case Format.VTU:
            return read_vtu(data)
        case Format.XDMF:
            return read_xdmf(data, path.resolve().parent)
        case Format.MEDIT:
            return read_medit(data)
        case Format.NETGEN:
            return read_netgen(data)
