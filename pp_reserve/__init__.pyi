# The public interface. Every release keeps what an earlier one named here.
from .adapters.gas.supply import GasSupply as GasSupply
from .errors import InfeasibleError as InfeasibleError
from .errors import InputError as InputError
from .errors import PlanWarning as PlanWarning
from .errors import Problem as Problem
from .errors import SolverError as SolverError
from .files.loading import load_plan as load_plan
from .files.study import example as example
from .files.study import load_study as load_study
from .files.sweep import sweep as sweep
from .results.frequency import FrequencyResponse as FrequencyResponse
from .results.plan import Plan as Plan
from .results.readiness import Readiness as Readiness
from .results.resilience import Resilience as Resilience
from .studies.dispatch.actuals import sample_actuals as sample_actuals
from .studies.dispatch.dispatcher import Dispatcher as Dispatcher
from .studies.dispatch.replay import dispatch as dispatch
from .studies.evaluate import evaluate as evaluate
from .studies.frequency import frequency_response as frequency_response
from .studies.islanding.readiness import islanding_readiness as islanding_readiness
from .studies.islanding.resilience import resilience as resilience
from .studies.robustness import islanding_success_rate as islanding_success_rate
from .studies.robustness import opportunity as opportunity
from .studies.robustness import robustness as robustness
from .studies.robustness import robustness_curve as robustness_curve
from .studies.scenarios import scenarios as scenarios
from .studies.schedule import schedule as schedule
from .studies.sizing.size import size as size
from .studies.stochastic import schedule_stochastic as schedule_stochastic
from .system.candidates import Candidate as Candidate
from .system.contract import VariabilityContract as VariabilityContract
from .system.rules.bounded_reserve import BoundedReserve as BoundedReserve
from .system.rules.branch_outages import BranchOutages as BranchOutages
from .system.rules.chance_reserve import ChanceReserve as ChanceReserve
from .system.rules.fixed_reserve import FixedReserve as FixedReserve
from .system.rules.frequency_limits import FrequencyLimits as FrequencyLimits
from .system.rules.info_gap import InfoGapReserve as InfoGapReserve
from .system.rules.outlook import Outlook as Outlook
from .system.rules.ride_through import RideThrough as RideThrough
from .system.rules.rule import ReserveRule as ReserveRule
from .system.rules.rule import register_rule as register_rule
from .system.scenarios import Scenarios as Scenarios
from .system.weather import Panel as Panel
from .system.weather import Turbine as Turbine
from .tables.read import read_profiles as read_profiles
from .tables.read import read_series as read_series

# isort: split
from .results.phases import Phases as Phases
from .studies.phases import check_phases as check_phases

__version__: str
