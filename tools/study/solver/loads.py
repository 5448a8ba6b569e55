"""How loads follow the voltage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Terms = tuple[tuple[float | Floats, float], ...]  # (share, exponent); a share may differ from bus to bus


@dataclass(frozen=True, eq=False)
class LoadModel:
    """P = P₀·Σ share·V^exponent and likewise Q, where P₀ is the power at 1 pu. The default is constant power."""

    p_terms: Terms = ((1.0, 0.0),)
    q_terms: Terms = ((1.0, 0.0),)
    description: str = "constant power"

    @staticmethod
    def zip(p_shares: tuple[float, ...], q_shares: tuple[float, ...] | None = None) -> "LoadModel":
        """From the shares of constant impedance, current and power, which add up to 1."""
        both = (p_shares, q_shares or p_shares)
        p_terms, q_terms = (tuple(zip(shares, (2.0, 1.0, 0.0), strict=True)) for shares in both)
        p_text, q_text = ("/".join(f"{share:g}" for share in shares) for shares in both)
        return LoadModel(p_terms, q_terms, f"ZIP, P {p_text} and Q {q_text}")

    @staticmethod
    def by_bus(load_mva: Complexes, impedance_mva: Complexes, current_mva: Complexes) -> "LoadModel":
        """From each bus's load at 1 pu, and its parts of constant impedance and constant current."""
        terms = []
        for part in (np.real, np.imag):
            z, i = (
                np.divide(part(mva), part(load_mva), out=np.zeros(len(mva)), where=part(load_mva) != 0)
                for mva in (impedance_mva, current_mva)
            )
            terms.append(((z, 2.0), (i, 1.0), (1 - z - i, 0.0)))
        model = LoadModel(terms[0], terms[1], "ZIP, as the file gives it")
        return LoadModel() if model.constant else model

    @staticmethod
    def exponential(p_exponent: float, q_exponent: float) -> "LoadModel":
        description = f"exponential, P ∝ V^{p_exponent:g} and Q ∝ V^{q_exponent:g}"
        return LoadModel(((1.0, p_exponent),), ((1.0, q_exponent),), description)

    @property
    def constant(self) -> bool:
        return all(exponent == 0 or not np.any(share) for share, exponent in self.p_terms + self.q_terms)

    def drawn(self, nominal: Complexes, v_pu: Floats) -> Complexes:
        """What loads of this power at 1 pu draw at these voltages."""
        p, q = (sum(share * v_pu**exponent for share, exponent in terms) for terms in (self.p_terms, self.q_terms))
        return np.asarray(nominal.real * p + 1j * nominal.imag * q)

    def slope(self, nominal: Complexes, v_pu: Floats) -> Complexes:
        """The derivative of `drawn` by the voltage."""
        p, q = (
            sum(share * exponent * v_pu ** (exponent - 1) for share, exponent in terms)
            for terms in (self.p_terms, self.q_terms)
        )
        return np.asarray(nominal.real * p + 1j * nominal.imag * q)
