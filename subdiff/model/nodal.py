"""Initial data that are given at the nodes. Their count tells which mesh they belong to."""

from collections.abc import Iterable, Mapping

import numpy as np
from skfem.assembly import Dofs

from subdiff.errors import InputError
from subdiff.mesh.mesh import Mesh
from subdiff.model.species import Species

NODAL_KEYS = ("initial", "initial_rate")


def node_counts(mesh: Mesh, order: int, species: Iterable[Species]) -> set[int]:
    """Of the mesh's nodes, and of those of a result, which has a copy on each side of a partition's jump."""
    dofs = Dofs(mesh.fem, mesh.kind.element(order))
    counts = {int(dofs.N)}
    if partitions := [own.partition for own in species if own.partition is not None]:
        kinds = np.unique(np.transpose(partitions), axis=0, return_inverse=True)[1].ravel()
        counts.add(len(np.unique(dofs.element_dofs.astype(np.int64) * (kinds.max() + 1) + kinds)))
    return counts


def fitting_neither(given: Mapping[str, int], plain: set[int], followed: set[int]) -> InputError:
    """`given` holds the count of values by key."""
    held = " and ".join(f"{key} holds {count} values" for key, count in given.items())
    first, second = (" or ".join(map(str, sorted(own))) for own in (plain, followed))
    return InputError(
        f"{held}, but the mesh as given has {first} nodes, and the one that follows the edges of regions "
        f"and boundaries has {second}. Give all nodal values for one of the two, or use a formula"
    )
