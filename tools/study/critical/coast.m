function mpc = coast
% An invented 132 kV system for `nosepoint study critical-points example`.
% Cheap water and wind in the North feed a City and a Coast. The dear units near the load hold its voltage,
% but run only when they are needed.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	132	1	1.1	0.9;
	2	1	20	6	0	0	1	1	0	132	1	1.1	0.9;
	3	1	25	8	0	0	1	1	0	132	1	1.1	0.9;
	4	1	70	22	0	20	1	1	0	132	2	1.1	0.9;
	5	2	60	20	0	0	1	1	0	132	2	1.1	0.9;
	6	1	55	18	0	15	1	1	0	132	2	1.1	0.9;
	7	2	30	10	0	0	1	1	0	132	3	1.1	0.9;
	8	1	35	11	0	10	1	1	0	132	3	1.1	0.9;
	9	2	10	3	0	0	1	1	0	132	1	1.1	0.9;
];
mpc.bus_name = {'Dam'; 'Ridge'; 'Junction'; 'City'; 'Works'; 'Suburb'; 'Harbour'; 'Beach'; 'Falls'};

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
	1	130	0	150	-80	1.05	100	1	150	10;
	9	50	0	30	-25	1.04	100	1	60	10;
	5	90	0	75	-40	1.02	100	1	120	30;
	7	40	0	40	-20	1.02	100	1	60	15;
];

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
	1	2	0.020	0.090	0.020	110	0	0	0	0	1;
	1	3	0.022	0.100	0.022	130	0	0	0	0	1;
	1	9	0.020	0.090	0.020	90	0	0	0	0	1;
	9	3	0.025	0.110	0.024	90	0	0	0	0	1;
	2	4	0.035	0.160	0.035	130	0	0	0	0	1;
	3	4	0.030	0.140	0.030	110	0	0	0	0	1;
	3	6	0.040	0.180	0.040	100	0	0	0	0	1;
	4	5	0.010	0.045	0.010	110	0	0	0	0	1;
	5	6	0.012	0.055	0.012	90	0	0	0	0	1;
	5	7	0.035	0.160	0.035	60	0	0	0	0	1;
	6	8	0.050	0.220	0.048	55	0	0	0	0	1;
	7	8	0.025	0.110	0.024	55	0	0	0	0	1;
];

% model startup shutdown n c1 c0
mpc.gencost = [
	2	0	0	2	12	0;
	2	0	0	2	8	0;
	2	0	0	2	55	0;
	2	0	0	2	95	0;
];
