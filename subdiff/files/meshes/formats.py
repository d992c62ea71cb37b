"""A file's format, known by its content. The suffix counts only where the content shows nothing."""

import re
from dataclasses import dataclass
from enum import Enum

from subdiff.errors import InputError
from subdiff.files.meshes import hdf

HEAD = 100_000  # bytes that are searched for a signature


class Format(Enum):
    GMSH = "Gmsh"
    ABAQUS = "Abaqus"
    MED = "MED"
    VTK = "legacy VTK"
    VTU = "VTU"
    XDMF = "XDMF"
    MEDIT = "Medit"
    NETGEN = "Netgen"


@dataclass(frozen=True)
class _Foreign:
    """A format that is not read."""

    what: str
    remedy: str


_PARAVIEW = "Open it in ParaView, apply Merge Blocks, and save that as .vtu"
_MESH_IT = "Mesh it in Gmsh, Salome or Netgen, and give the mesh"
_GMSH_OR_SALOME = "Import it in Salome and export it as .med, or open it in Gmsh and export it as .msh"
_GMSH = "Open it in Gmsh and export it as .msh"
_MESHIO = "Convert it with: meshio convert FILE mesh.vtu"

_ARCHIVE = _Foreign("a compressed archive", "Unpack it, and give the mesh inside")
_CAD = _Foreign("CAD geometry, not a mesh", _MESH_IT)
_CGNS = _Foreign("a CGNS file", _GMSH_OR_SALOME)
_COMSOL = _Foreign(
    "a COMSOL file", "In COMSOL, export the mesh as NASTRAN; open that in Gmsh and save it as .msh"
)
_EXODUS = _Foreign("an Exodus (NetCDF) file", _PARAVIEW)
_GEO = _Foreign("a .geo script, not a mesh", "Mesh it in Gmsh and save the result")
_NASTRAN = _Foreign("a Nastran file", _GMSH)
_STL = _Foreign("an STL surface, not a mesh of a body", _MESH_IT)
_SURFACE = _Foreign("a surface model (PLY, OFF or OBJ), not a mesh of a body", _MESH_IT)
_TETGEN = _Foreign("a TetGen or Triangle file", "Export a Medit file with tetgen -g, or convert it to .vtu")

# The first that matches counts. Those at the very start of a file come before those anywhere in it.
_SIGNATURES: dict[bytes, Format | _Foreign] = {
    rb"\Aversion https://git-lfs": _Foreign(
        "a Git LFS pointer, not the mesh", "Fetch that with: git lfs pull"
    ),
    rb"\A\x1f\x8b": _Foreign("compressed with gzip", "Unpack it with gunzip"),
    rb"\A(PK\x03\x04|BZh\d|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!)": _ARCHIVE,
    rb"\A" + re.escape(hdf.SIGNATURE): Format.MED,
    rb"\ACDF[\x01\x02\x05]": _EXODUS,
    rb"\A(\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04])": Format.MEDIT,
    rb"\A\s*(?i:#\s*vtk\s+DataFile)": Format.VTK,
    rb"\A\s*\$(MeshFormat|NOD)\s": Format.GMSH,
    rb"\AMFEM ": _Foreign("in MFEM's own format", "Save it from MFEM with Mesh::PrintVTK or PrintVTU"),
    rb"\A\s*ISO-10303-21": _Foreign("STEP geometry, not a mesh", _MESH_IT),
    rb"\A.{72}S[ 0]{6}1\s": _Foreign("IGES geometry, not a mesh", _MESH_IT),
    rb"\A\s*(DBRep_DrawableShape|CASCADE Topology)": _CAD,
    rb"\A\s*solid\b.*\s+facet": _STL,
    rb"\A(ply\s+format|OFF\s)": _SURFACE,
    rb"\A\s*-1\s*\n\s*(15|151|164|780|781|2411|2412|2420)\s*\n": _Foreign(
        "an I-DEAS UNV file", _GMSH_OR_SALOME
    ),
    rb'\A\s*\((0\s+"|1\s+"|2\s+[23]\s*\)|10\s*\()': _Foreign(
        "an ANSYS Fluent mesh",
        "Open it in ParaView (as a Fluent case), apply Merge Blocks, and save that as .vtu",
    ),
    rb"\A\s*(?i:<!doctype html|<html)": _Foreign("a web page", "Download the raw file instead"),
    rb"<VTKFile[^>]*type\s*=\s*.UnstructuredGrid": Format.VTU,
    rb"<VTKFile[^>]*type\s*=\s*.Collection": _Foreign(
        "a ParaView collection (.pvd)", "Give a .vtu that it lists"
    ),
    rb"<VTKFile[^>]*type\s*=\s*.vtkMultiBlock": _Foreign("a VTK multiblock index (.vtm)", _PARAVIEW),
    rb"<VTKFile[^>]*type\s*=\s*.PUnstructuredGrid": _Foreign("an index of VTK pieces (.pvtu)", _PARAVIEW),
    rb"<VTKFile": _Foreign(
        "a VTK XML file, but not of an unstructured grid",
        "Open it in ParaView, apply Append Datasets, and save that as .vtu",
    ),
    rb"<Xdmf\b": Format.XDMF,
    rb"<dolfin\b": _Foreign("a DOLFIN XML file", "Write it from FEniCS with XDMFFile, or use meshio convert"),
    rb"^[ \t]*\$MeshFormat\s": Format.GMSH,
    rb"^[ \t]*MeshVersionFormatted\s": Format.MEDIT,
    rb"^mesh3d\s": Format.NETGEN,
    rb"^(?i:\*KEYWORD)\b": _Foreign("an LS-DYNA keyword file", "Export it from LS-PrePost as an Abaqus file"),
    rb"^[ \t]*(?i:\*(node|element|heading|part|include))[ \t]*(,|\r?$)": Format.ABAQUS,
    rb"^(?i:NBLOCK,|EBLOCK,|/PREP7)": _Foreign(
        "an ANSYS APDL file", "In Mechanical, export the mesh as an Abaqus input file"
    ),
    rb"^# Created by COMSOL|^\d+ Mesh # class": _COMSOL,
    rb"^(BEGIN BULK|CEND\s|GRID[*, ] *\d)": _NASTRAN,
    rb"\*\* GAMBIT NEUTRAL FILE": _Foreign("a GAMBIT neutral file", _PARAVIEW),
    rb"^NDIME\s*=": _Foreign("an SU2 mesh", _MESHIO),
    rb"^FoamFile\s": _Foreign("an OpenFOAM file", "Convert the case with foamToVTK"),
    rb"^#FEM_MSH": _Foreign("an OpenGeoSys 5 mesh", "Convert it to .vtu with OGS2VTK"),
    rb"^(?i:MESH\b.*\bElemType)": _Foreign("a GiD mesh", "Export it from GiD as an Abaqus or VTK file"),
    rb"^(?i:COOR_[23]D)\b": _Foreign("a code_aster text mesh (.mail)", "Write it as MED with IMPR_RESU"),
    rb"^(NETGEN|areamesh2)\s": _Foreign("in a neutral format of Netgen", "Save it from Netgen as .vol"),
    rb"\A(#.*\n|\s)*(\d+[ \t]+){4}\d+\s*\n\s*\d+[ \t]+[-+.\d]": _Foreign("an AVS UCD file", _PARAVIEW),
    rb"^[ \t]*(Point|Line|Rectangle|Box|SetFactory)\s*\(": _GEO,
}
_BY_SUFFIX: dict[str, Format | _Foreign] = {
    ".inp": Format.ABAQUS,
    ".geo": _GEO,
    ".stl": _STL,
    ".obj": _SURFACE,
    ".ugrid": _Foreign("an AFLR3 UGRID file", _MESHIO),
    **dict.fromkeys((".bdf", ".nas"), _NASTRAN),
    **dict.fromkeys((".node", ".ele", ".poly"), _TETGEN),
    **dict.fromkeys((".x_t", ".x_b", ".sat", ".sldprt", ".dxf", ".dwg"), _CAD),
}
_IN_CONTAINERS = {  # formats that are HDF5 or ZIP files, as others are too
    ".cgns": _CGNS,
    ".fcstd": _CAD,
    ".hdf": _Foreign("a Salome study or a VTKHDF file", "Export its mesh as .med or .vtu"),
    ".cae": _Foreign("an Abaqus/CAE database", "Write an input file from its job"),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), _EXODUS),
    **dict.fromkeys((".mph", ".mphbin"), _COMSOL),
}


def _recognised(head: bytes, suffix: str) -> Format | _Foreign | None:
    matches = (known for pattern, known in _SIGNATURES.items() if re.search(pattern, head, re.MULTILINE))
    return next(matches, _BY_SUFFIX.get(suffix))


def is_mesh(head: bytes, suffix: str) -> bool:
    """Whether it has a format that is known here, be that read or not."""
    return _recognised(head, suffix) is not None


def format_of(head: bytes, suffix: str) -> Format:
    """Refuses a format that is not read, by its name."""
    found = _recognised(head, suffix)
    if found is None or found is _ARCHIVE or (found is Format.MED and b"INFOS_GENERALES" not in head):
        found = _IN_CONTAINERS.get(suffix, found)
    if isinstance(found, _Foreign):
        raise InputError(f"it is {found.what}. {found.remedy}")
    if found is None:
        raise InputError(
            "its format is unknown: it does not begin as a Gmsh (.msh), Abaqus (.inp), MED, VTK "
            "(.vtu, .vtk), XDMF, Medit (.mesh) or Netgen (.vol) file does. Export it as one of these"
        )
    return found
