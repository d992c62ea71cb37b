"""Where an XDMF file keeps its numbers: in itself, in other files, or behind references."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.meshes import hdf
from subdiff.files.meshes.streams import Binary, Text, widened
from subdiff.files.text import read_bytes

_INCLUDE = "/XInclude}include"  # the namespace has a year, and programs differ in which
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def unsupported(what: str) -> InputError:
    return InputError(f"it holds {what}, which is not supported. Open it in ParaView and save it as .vtu")


class Document:
    def __init__(self, root: Element, folder: Path) -> None:
        self.root = root
        self._folder = folder
        self._top = Element("")  # ElementTree's paths start below an element
        self._top.append(root)
        self._found: dict[str, list[Element]] = {}  # each state of a series refers to the same mesh

    def children(self, parent: Element, tag: str) -> list[Element]:
        """With inclusions and references replaced by what they point to."""
        found = []
        for child in parent:
            found += self._included(child) if child.tag.endswith(_INCLUDE) else [child]
        return [self._referred(child) for child in found if child.tag == tag]

    def values(self, parent: Element) -> list[Array]:
        return [self._item(item) for item in self.children(parent, "DataItem")]

    def _included(self, include: Element) -> list[Element]:
        pointer = include.get("xpointer", "").strip()
        if include.get("href"):
            raise unsupported(f"an inclusion of the file {include.get('href')}")
        if steps := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
            element = self.root
            for step in re.findall(r"\d+", steps[1]):
                element = element[int(step) - 1]
            return [element]
        path = pointer.removeprefix("xpointer(").removesuffix(")")
        if either := re.fullmatch(r"(.*)/\*\[(self::.*)\]", path):
            tags = re.findall(r"self::(\w+)", either[2])
            return [element for tag in tags for element in self._find(f"{either[1]}/{tag}")]
        return self._find(path)

    def _referred(self, element: Element) -> Element:
        reference = element.get("Reference")
        if reference is None:
            return element
        return self._find((element.text or "") if reference == "XML" else reference)[0]

    def _find(self, path: str) -> list[Element]:
        if path not in self._found:
            try:
                found = self._top.findall("." + path.strip())
            except SyntaxError:
                found = []
            if not found:
                raise unsupported(f"a reference to {path.strip()[:80]}")
            self._found[path] = found
        return self._found[path]

    def _item(self, item: Element) -> Array:
        if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
            raise unsupported(f"a DataItem of the type {kind}")
        form = item.get("Format", "XML").upper()
        text = (item.text or "").strip()
        if form == "HDF":
            return self._from_hdf(text)
        shape = [int(word) for word in item.attrib["Dimensions"].split()]
        number = (item.get("DataType") or item.get("NumberType", "Float")).lower()
        dtype = _KINDS[number] + ("1" if "char" in number else item.get("Precision", "4"))
        if form == "XML":
            stream = Text(text.encode(), "a DataItem")
            values = stream.numbers(dtype, math.prod(shape))
            stream.finish()
            return values.reshape(shape)
        data = read_bytes(self._beside(text))[int(item.get("Seek", 0)) :]
        return (
            Binary(data, text, item.get("Endian", "").lower()).numbers(dtype, math.prod(shape)).reshape(shape)
        )

    def _from_hdf(self, address: str) -> Array:
        """file:dataset, which may be followed by |starts:strides:counts:shape."""
        source, _, slab = address.partition("|")
        name, _, dataset = source.rpartition(":")
        slices: tuple[slice, ...] = ()
        if slab:
            columns = zip(*(map(int, row.split()) for row in slab.split(":")[:3]), strict=True)
            slices = tuple(slice(start, start + stride * count, stride) for start, stride, count in columns)
        with hdf.opened(self._beside(name)) as file:
            if dataset not in file:
                raise InputError(f"it refers to {dataset}, which {name} does not hold. Export both again")
            return widened(file[dataset][slices])

    def _beside(self, name: str) -> Path:
        path = self._folder / name.strip()
        if not path.is_file():
            raise InputError(f"it keeps its numbers in {name}, which is missing. Put that file beside it")
        return path
