"""MATPOWER's names for its columns and codes, in the order in which its `idx_` functions return them."""


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


INDEX_FUNCTIONS = {
    "idx_bus": {
        **_numbered("PQ PV REF NONE"),
        **_numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    },
    "idx_brch": {
        **_numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
        **_numbered("PF QF PT QT MU_SF MU_ST", 14),
        **_numbered("ANGMIN ANGMAX", 12),
        **_numbered("MU_ANGMIN MU_ANGMAX", 20),
    },
    "idx_gen": {
        **_numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
        **_numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22),
        **_numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    },
    "idx_cost": {**_numbered("PW_LINEAR POLYNOMIAL"), **_numbered("MODEL STARTUP SHUTDOWN NCOST COST")},
    "idx_ct": {
        **_numbered("CT_LABEL CT_PROB CT_TABLE"),
        **_numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH"),
        **_numbered("CT_ROW CT_COL CT_CHGTYPE", 4),
        **_numbered("CT_REP CT_REL CT_ADD"),
        "CT_NEWVAL": 7,
        "CT_TLOAD": 7,
        "CT_TAREALOAD": 8,
        **_numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P"),
        **_numbered("CT_TGENCOST CT_TAREAGENCOST", 9),
        "CT_MODCOST_F": -1,
        "CT_MODCOST_X": -2,
    },
}
CONSTANTS = {name: number for names in INDEX_FUNCTIONS.values() for name, number in names.items()}
