// The unit square in two layers that meet at x = 0.5, for diffusion across a jump in diffusivity.
// gmsh -2 two_layers.geo
h = 0.04;
Point(1) = {0, 0, 0, h}; Point(2) = {0.5, 0, 0, h}; Point(3) = {1, 0, 0, h};
Point(4) = {1, 1, 0, h}; Point(5) = {0.5, 1, 0, h}; Point(6) = {0, 1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};

Curve Loop(1) = {1, 7, 5, 6};
Curve Loop(2) = {2, 3, 4, -7};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Physical Surface("near", 1) = {1};
Physical Surface("far", 2) = {2};
Physical Curve("left", 3) = {6};
Physical Curve("right", 4) = {3};
