// A tumour spheroid of radius 5, with a core of radius 3.5 inside a rim.
// gmsh -3 spheroid.geo
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 3.5};
Sphere(2) = {0, 0, 0, 5};
BooleanFragments{ Volume{1, 2}; Delete; }{}

core() = Volume In BoundingBox{-4, -4, -4, 4, 4, 4};
rim() = Volume{:};
rim() -= core();
Physical Volume("core", 1) = {core()};
Physical Volume("rim", 2) = {rim()};
Physical Surface("outer", 3) = Abs(CombinedBoundary{ Volume{:}; });
Mesh.MeshSizeMax = 0.7;
