# The public names. lazy_loader reads this file, and so do type checkers and editors.

from . import simulate as simulate
from .data.examples import load_example as load_example
from .data.reading.files import read_panel as read_panel
from .data.reading.reshape import wide_to_long as wide_to_long
from .errors import (
    BayesCREError as BayesCREError,
    BayesCREWarning as BayesCREWarning,
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    IdentificationWarning as IdentificationWarning,
    UncertaintyWarning as UncertaintyWarning,
)
from .models.attrition import attrition_weights as attrition_weights
from .models.classical.comparators import comparators as comparators, compare_estimators as compare_estimators
from .models.classical.conditional_logit import ConditionalLogit as ConditionalLogit
from .models.classical.discrete import discrete_three_period as discrete_three_period
from .models.classical.fixed_effects import FixedEffects as FixedEffects
from .models.cre import CRE as CRE
from .models.integrated import Integrated as Integrated
from .models.latent_groups import LatentGroups as LatentGroups
from .models.loading import load as load
from .models.results.tables import table as table
from .models.specification_tests.attrition import attrition_test as attrition_test
from .models.specification_tests.comparison import compare as compare
from .models.specification_tests.densities import select_degree as select_degree, select_density as select_density
from .models.specification_tests.groups import (
    groups_test as groups_test,
    homogeneity_test as homogeneity_test,
    select_groups as select_groups,
)
from .models.specification_tests.hausman import hausman_test as hausman_test
from .models.specification_tests.mass_points import mass_point_check as mass_point_check
from .models.specification_tests.mundlak import mundlak_test as mundlak_test
from .models.specification_tests.pretrend import pretrend_test as pretrend_test
from .models.specification_tests.windows import completeness_test as completeness_test, window_test as window_test
from .models.staggered import Staggered as Staggered
from .models.three_period import ThreePeriod as ThreePeriod
from .models.two_period import TwoPeriod as TwoPeriod
from .models.window_checks import compare_lags as compare_lags, flat_ranges as flat_ranges
from .specification.equations.dropout import Dropout as Dropout
from .specification.equations.first_period import Heckman as Heckman
from .specification.families.binomial import Binomial as Binomial
from .specification.families.custom import CustomFamily as CustomFamily
from .specification.families.gaussian import Gaussian as Gaussian
from .specification.families.hurdle import Hurdle as Hurdle
from .specification.families.ordered import OrderedLogit as OrderedLogit, OrderedProbit as OrderedProbit
from .specification.families.tobit import Tobit as Tobit
from .specification.families.zero_inflated import ZeroInflated as ZeroInflated
from .specification.heterogeneity.flexible import Flexible as Flexible
from .specification.heterogeneity.fourier import Fourier as Fourier
from .specification.heterogeneity.hermite import Hermite as Hermite
from .specification.heterogeneity.mixture import MassPoints as MassPoints, Mixture as Mixture
from .specification.heterogeneity.normal import Normal as Normal
from .specification.heterogeneity.sieve import Sieve as Sieve
from .specification.heterogeneity.tensor_sieve import TensorSieve as TensorSieve
from .specification.parameters.priors import Prior as Prior

__version__: str
