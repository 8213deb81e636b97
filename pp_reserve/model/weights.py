"""How much each kind of slack weighs against the others of its rank.

0.01 p.u. weighs as much as 10 % of loading. Overrunning a machine's reactive limit is worse than the voltage that it
would mend, and power that nothing can supply weighs most.
"""

VOLTAGE_WEIGHT, LOADING_WEIGHT, REACTIVE_WEIGHT, SUPPLY_WEIGHT = 10, 0.01, 100, 1000
