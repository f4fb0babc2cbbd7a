"""Models of independent sites: one hidden Markov model, with a bit of state for each species.

A model is a dataclass of formulas with a `Structure`, which names its probabilities and what
follows from them. Everything else here is shared.
"""

from metapop.models.hmm.description import IndependentModel, TwoSpeciesModel
from metapop.models.hmm.structure import Derived, Rates, Structure

__all__ = ["Derived", "IndependentModel", "Rates", "Structure", "TwoSpeciesModel"]
