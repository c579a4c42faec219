// A section through a tumour with five lobes, about 10 wide, and a vessel that crosses it.
// gmsh -2 lobed_section.geo
h = 0.16;
n = 60;
For i In {1:n}
  a = 2*Pi*i/n;
  r = 4.5 + 0.6*Cos(5*a) + 0.2*Sin(2*a);
  Point(i) = {r*Cos(a), r*Sin(a), 0, h};
EndFor
Spline(1) = {1:n, 1};

x = 1.2; y = 0.6; radius = 0.7;
Point(100) = {x, y, 0, h};
For i In {0:3}
  Point(101 + i) = {x + radius*Cos(i*Pi/2), y + radius*Sin(i*Pi/2), 0, 0.75*h};
EndFor
For i In {0:3}
  Circle(2 + i) = {101 + i, 100, 101 + (i + 1) % 4};
EndFor

Curve Loop(1) = {1};
Curve Loop(2) = {2:5};
Plane Surface(1) = {1, 2};
Physical Surface("tissue", 1) = {1};
Physical Curve("outer", 2) = {1};
Physical Curve("vessel", 3) = {2:5};
