"""Fields on their meshes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots.figures import figure
from subdiff.mesh.cells import row_keys
from subdiff.units import NO_UNITS, Units

_PIXELS = 300  # cells smaller than this fraction of the mesh are drawn as an image


def plot_fields(
    folder: Folder, name: str, space: Space, fields: Mapping[str, Array], units: Units = NO_UNITS
) -> None:
    """One panel for each title, which begins with the field's name, and its nodal values."""
    mesh = space.mesh
    x = np.tensordot(mesh.embedding.axes.T, space.nodes - mesh.embedding.origin[:, None], 1)
    labels = (
        ["xyz"[i] for i in mesh.embedding.axes.argmax(axis=0)] if mesh.embedding.aligned else ["s₁", "s₂"]
    )
    labels = [units.label(label, "length") for label in labels]
    cells = space.cell_dofs.T
    if space.order == 2:
        cells = cells[:, mesh.kind.children].reshape(-1, mesh.kind.children.shape[1])
    with figure(folder, name, len(fields), projection="3d" if mesh.dimension == 3 else None) as panels:
        for axes, (title, u) in zip(panels, fields.items(), strict=True):
            axes.set(title=title, **{f"{c}label": label for c, label in zip("xyz", labels, strict=False)})
            if mesh.dimension == 1:
                beside = np.empty(len(u))  # of two nodes at a jump, that of the cell on the left comes first
                beside[cells] = x[0, cells].mean(axis=1, keepdims=True)
                order = np.lexsort([beside, x[0]])
                axes.plot(x[0, order], u[order])
                axes.set_ylabel(title.split()[0])
            else:
                picture = (
                    _flat(axes, x, cells, u) if mesh.dimension == 2 else _solid(axes, x, cells, u, space)
                )
                axes.figure.colorbar(picture, ax=axes, shrink=0.8, pad=0.03 if mesh.dimension == 2 else 0.12)


def _flat(axes: Any, x: Array, cells: Array, u: Array) -> Any:
    low, extent, colours = x.min(axis=1), np.ptp(x, axis=1), {"vmin": u.min(), "vmax": u.max()}
    pixel = np.minimum((x.T - low) / extent * _PIXELS, _PIXELS - 1).astype(np.int32)
    large = abs(pixel[cells[:, 1:]] - pixel[cells[:, :1]]).max(axis=(1, 2)) > 1
    if not large.all():
        flat = pixel @ [1, _PIXELS]
        image = np.bincount(flat, u, _PIXELS**2) / np.bincount(flat, None, _PIXELS**2)
        box = np.c_[low, low + extent].ravel()
        picture = axes.imshow(image.reshape(_PIXELS, -1), extent=box, origin="lower", **colours)
    if large.any():
        corners = [[0, 1, 2]] if cells.shape[1] == 3 else [[0, 1, 2], [0, 2, 3]]
        picture = axes.tripcolor(*x, cells[large][:, corners].reshape(-1, 3), u, shading="gouraud", **colours)
    axes.set(aspect="equal" if extent.max() < 8 * extent.min() else "auto", xmargin=0, ymargin=0)
    axes.grid(False)
    return picture


def _solid(axes: Any, x: Array, cells: Array, u: Array, space: Space) -> Any:
    """The surface that is left when the front half is cut away."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    depth, sides = x[1, cells].mean(axis=1), space.mesh.kind.sides
    faces = cells[depth >= (depth.min() + depth.max()) / 2][:, sides].reshape(-1, sides.shape[1])
    _, first, count = np.unique(row_keys(faces), return_index=True, return_counts=True)
    faces = faces[first[count == 1]]
    picture = Poly3DCollection(x.T[faces], array=u[faces].mean(axis=1), antialiased=False, linewidth=0)
    axes.add_collection3d(picture)
    axes.auto_scale_xyz(*x)
    axes.set_box_aspect(np.maximum(np.ptp(x, axis=1), np.ptp(x, axis=1).max() / 8))
    axes.locator_params(nbins=3)
    axes.set_title(f"{axes.get_title()}, cut in half")
    return picture
