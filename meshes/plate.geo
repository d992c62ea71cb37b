// The unit square with a round hole. To mesh it: gmsh -2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.65, 0.4, 0, 0.15};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

hole() = Curve In BoundingBox{0.4, 0.2, -1, 0.9, 0.6, 1};
edge() = Curve{:};
edge() -= hole();
Physical Curve("hole") = hole();
Physical Curve("edge") = edge();
Physical Surface("plate") = {3};

Mesh.MeshSizeMax = 0.04;
