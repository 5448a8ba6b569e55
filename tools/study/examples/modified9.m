function mpc = modified9
% The modified 9-bus system of S. X. Santana Alarcón, "Metodología de análisis para la incorporación de dispositivos
% FACTS en sistemas de potencia" (Escuela Politécnica Nacional, 2014), at 60 Hz. It is not MATPOWER's case9.
% The thesis gives no reactive limits. Each unit's MVA rating reproduces its margins, but no real machine reaches that.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1  3    0   0  0  0  1  1.03  0  16.5  1  1.05  0.95;
  2  2    0   0  0  0  1  1.01  0  18    1  1.05  0.95;
  3  2    0   0  0  0  1  1.02  0  13.8  1  1.05  0.95;
  4  1    0   0  0  0  1  1     0  230   1  1.05  0.95;
  5  1  130  44  0  0  1  1     0  230   1  1.05  0.95;
  6  1  140  65  0  0  1  1     0  230   1  1.05  0.95;
  7  1    0   0  0  0  1  1     0  230   1  1.05  0.95;
  8  1  160  70  0  0  1  1     0  230   1  1.05  0.95;
  9  1    0   0  0  0  1  1     0  230   1  1.05  0.95;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1  172  0  9999  -9999  1.03  547.5  1  547.5  0;  % G1, the slack
  2  163  0   192   -192  1.01  192    1  192    0;  % G2
  3  100  0   128   -128  1.02  128    1  128    0;  % G3
];

% Lines have 0.059085 + j0.472668 ohms and 3.52987 µS a kilometre, and carry 0.88611 kA.
% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  4  5  0.00871197  0.06969396  0.14564950  353  0  0  0  0  1  -360  360;  % L1, 78 km
  5  7  0.01731224  0.13849440  0.28943169  353  0  0  0  0  1  -360  360;  % L2, 155 km
  7  8  0.01485502  0.11883713  0.24835106  353  0  0  0  0  1  -360  360;  % L3, 133 km
  8  9  0.01340302  0.10722147  0.22407615  353  0  0  0  0  1  -360  360;  % L4, 120 km
  9  6  0.01005227  0.08041611  0.16805711  353  0  0  0  0  1  -360  360;  % L5, 90 km
  6  4  0.01116919  0.08935123  0.18673012  353  0  0  0  0  1  -360  360;  % L6, 100 km
  1  4  0           0.0288      0           500  0  0  1  0  1  -360  360;  % 14.4 % on 500 MVA
  2  7  0           0.0625      0           200  0  0  1  0  1  -360  360;  % 12.5 % on 200 MVA
  3  9  0           0.0586      0           150  0  0  1  0  1  -360  360;  % 8.79 % on 150 MVA
];
