"""The tuning methods. A new one is a file here and a line in `STRATEGIES`."""

from tuner.strategies import fixed
from tuner.strategies.base import Strategy
from tuner.strategies.fuzzy import scheduled
from tuner.strategies.fuzzy import surfaces as fuzzy
from tuner.strategies.pid import cascade, decoupling
from tuner.strategies.pid import optimal as optimal_pid
from tuner.strategies.rules import detuning
from tuner.strategies.rules import tested as rules
from tuner.strategies.state_feedback import lmi, quadratic

STRATEGIES: dict[str, Strategy] = {
    "ziegler-nichols": rules.ZIEGLER_NICHOLS,
    "cohen-coon": rules.COHEN_COON,
    "simc": rules.SIMC,
    "amigo": rules.AMIGO,
    "lambda": rules.LAMBDA,
    "tyreus-luyben": rules.TYREUS_LUYBEN,
    "relay": rules.RELAY,
    "mcavoy": detuning.MCAVOY,
    "blt": detuning.BLT,
    "decoupling": decoupling.DECOUPLING,
    "optimal-pid": optimal_pid.OPTIMAL_PID,
    "cascade": cascade.CASCADE,
    "fuzzy-pi": fuzzy.FUZZY_PI,
    "fuzzy-pid": fuzzy.FUZZY_PID,
    "fuzzy-supervised-pid": fuzzy.FUZZY_SUPERVISED,
    "fuzzy-scheduled-pid": scheduled.FUZZY_SCHEDULED,
    "lmi-pole-placement": lmi.LMI,
    "lqi": quadratic.LQI,
    "fixed": fixed.FIXED,
}
