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


class Criticality(_Word):
    """Whether the branch that is born attracts within the centre manifold."""

    SUPERCRITICAL = "supercritical"
    SUBCRITICAL = "subcritical"
    DEGENERATE = "degenerate"

    @classmethod
    def of(cls, coefficient: float, error: float) -> "Criticality":
        """Judge a coefficient that is negative in the supercritical case."""
        if not abs(coefficient) > error:
            return cls.DEGENERATE
        return cls.SUPERCRITICAL if coefficient < 0 else cls.SUBCRITICAL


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

# Stems of labels. Branches take E, C, O, and L for the locus of a special point in two parameters.
STEMS: dict[str, str] = dict(
    zip(
        Kind,
        [
            "F",
            "T",
            "P",
            "BP",
            "H",
            "PD",
            "NS",
            "HOM",
            "HET",
            "SNIC",
            "G",
            "CP",
            "BT",
            "GH",
            "ZH",
            "HH",
            "FT",
            "ZZ",
            "R",
        ],
        strict=True,
    )
)
