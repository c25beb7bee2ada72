"""The vocabulary of results. Every member is also a plain string, so `point.kind == "hopf"` holds."""

from enum import StrEnum


class _Word(StrEnum):
    def __repr__(self) -> str:
        return repr(self.value)


class On(_Word):
    """What sort of solution something is, or lies on."""

    EQUILIBRIUM = "equilibrium"
    CYCLE = "cycle"
    ORBIT = "orbit"


class Kind(_Word):
    """Kinds of special points."""

    FOLD = "fold"
    TRANSCRITICAL = "transcritical"
    PITCHFORK = "pitchfork"
    BRANCH_POINT = "branch_point"
    HOPF = "hopf"
    PERIOD_DOUBLING = "period_doubling"
    NEIMARK_SACKER = "neimark_sacker"
    HOMOCLINIC = "homoclinic"
    HETEROCLINIC = "heteroclinic"
    SNIC = "snic"
    GRAZING = "grazing"
    CUSP = "cusp"
    BOGDANOV_TAKENS = "bogdanov_takens"
    GENERALIZED_HOPF = "generalized_hopf"
    ZERO_HOPF = "zero_hopf"
    DOUBLE_HOPF = "double_hopf"
    FOLD_TRANSCRITICAL = "fold_transcritical"
    DOUBLE_ZERO = "double_zero"
    RESONANCE = "resonance"
    GENERALIZED_PERIOD_DOUBLING = "generalized_period_doubling"
    CHENCINER = "chenciner"
    SADDLE_NODE_LOOP = "saddle_node_loop"
    NEUTRAL_SADDLE = "neutral_saddle"
    SADDLE_FOCUS = "saddle_focus"


class Behaviour(_Word):
    """Kinds of attractors."""

    EQUILIBRIUM = "equilibrium"
    PERIODIC = "periodic"
    QUASI_PERIODIC = "quasi-periodic"
    CHAOTIC = "chaotic"


class Stability(_Word):
    """Linear stability. It is undetermined when an eigenvalue is on the boundary within its own error."""

    STABLE = "stable"
    UNSTABLE = "unstable"
    UNDETERMINED = "undetermined"

    @classmethod
    def of(cls, unstable: int, critical: int) -> "Stability":
        """Judge by the numbers of eigenvalues beyond the boundary and on it."""
        return cls.UNSTABLE if unstable else cls.UNDETERMINED if critical else cls.STABLE


BRANCHING = (Kind.TRANSCRITICAL, Kind.PITCHFORK, Kind.BRANCH_POINT)
CONNECTIONS = (Kind.HOMOCLINIC, Kind.HETEROCLINIC, Kind.SNIC)

# Stems of the labels of special points.
STEMS: dict[str, str] = {
    Kind.FOLD: "F",
    Kind.TRANSCRITICAL: "T",
    Kind.PITCHFORK: "P",
    Kind.BRANCH_POINT: "BP",
    Kind.HOPF: "H",
    Kind.PERIOD_DOUBLING: "PD",
    Kind.NEIMARK_SACKER: "NS",
    Kind.HOMOCLINIC: "HOM",
    Kind.HETEROCLINIC: "HET",
    Kind.SNIC: "SNIC",
    Kind.GRAZING: "G",
    Kind.CUSP: "CP",
    Kind.BOGDANOV_TAKENS: "BT",
    Kind.GENERALIZED_HOPF: "GH",
    Kind.ZERO_HOPF: "ZH",
    Kind.DOUBLE_HOPF: "HH",
    Kind.FOLD_TRANSCRITICAL: "FT",
    Kind.DOUBLE_ZERO: "ZZ",
    Kind.RESONANCE: "R",
    Kind.GENERALIZED_PERIOD_DOUBLING: "GPD",
    Kind.CHENCINER: "CH",
    Kind.SADDLE_NODE_LOOP: "SNL",
    Kind.NEUTRAL_SADDLE: "NSA",
    Kind.SADDLE_FOCUS: "SF",
}
