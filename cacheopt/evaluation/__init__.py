"""What a solution does to the network, and whether it is feasible. NumPy only: no Pyomo, and no solver."""

from cacheopt.evaluation.commodities import Commodities as Commodities
from cacheopt.evaluation.feasibility import Kind as Kind
from cacheopt.evaluation.feasibility import Limit as Limit
from cacheopt.evaluation.options import Options as Options
from cacheopt.evaluation.packing import PackingLimits as PackingLimits
from cacheopt.evaluation.space import SolutionSpace as SolutionSpace
from cacheopt.evaluation.strategy import Strategy as Strategy
from cacheopt.evaluation.traffic import Traffic as Traffic
from cacheopt.evaluation.traffic import reference_cost as reference_cost
from cacheopt.evaluation.traffic import uncached_cost as uncached_cost
from cacheopt.evaluation.traffic import uncached_load as uncached_load
