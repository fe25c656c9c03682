"""The paper's condition-based operation (its section 4.1), which looks at no price."""

import numpy as np


def rule(hours: np.ndarray) -> np.ndarray:
    """Spare wind goes to the electrolyser; the turbine covers a shortfall, on hydrogen while it lasts.

    The plant does the rest: wind that the electrolyser can't take heats the boiler and is then sold, and
    whatever is still missing is bought.
    """
    spare_kw = hours["wind_kw"] - hours["power_demand_kw"]
    return np.column_stack([np.maximum(-spare_kw, 0), np.ones(len(hours)), np.maximum(spare_kw, 0)])
