"""The models that users construct, a file each."""

from metapop.models.catalog.abundance import Abundance, DynamicAbundance
from metapop.models.catalog.community import Community
from metapop.models.catalog.dynamic import DynamicOccupancy
from metapop.models.catalog.dynamic_community import DynamicCommunity
from metapop.models.catalog.dynamic_multi_state import DynamicMultiState
from metapop.models.catalog.dynamic_two_species import DynamicTwoSpecies
from metapop.models.catalog.ifm import IFM
from metapop.models.catalog.interacting import Interacting
from metapop.models.catalog.metapopulation import Metapopulation
from metapop.models.catalog.multi_state import MultiState
from metapop.models.catalog.occupancy import Occupancy
from metapop.models.catalog.two_species import TwoSpecies
from metapop.models.interface.protocol import Model

MODELS: tuple[type[Model], ...] = (
    IFM,
    Metapopulation,
    DynamicOccupancy,
    Occupancy,
    TwoSpecies,
    DynamicTwoSpecies,
    MultiState,
    DynamicMultiState,
    Community,
    DynamicCommunity,
    Abundance,
    DynamicAbundance,
    Interacting,
)
