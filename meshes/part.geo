// A block of resin around a denser pin. To mesh it: gmsh -3 part.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1};
Cylinder(2) = {0.8, 0.5, 0, 0, 0, 0.7, 0.3};
// Fragments share their nodes where they touch. Without this, nothing would cross into the pin.
BooleanFragments{ Volume{1}; Delete; }{ Volume{2}; Delete; }

e = 1e-3;
Physical Volume("pin") = {2};
Physical Volume("resin") = {3};
Physical Surface("wet") = Surface In BoundingBox{-e, -e, -e, e, 1 + e, 1 + e};
Physical Surface("dry") = Surface In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, 1 + e};

Mesh.MeshSizeMax = 0.13;
