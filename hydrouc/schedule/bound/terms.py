"""The places along the last axis of the arrays that the bound's kernels read."""

# Of `Planes.terms`. Each plane is (power at 0, slope along storage, slope along outflow).
LEAST_OUTFLOW, LEAST_POWER, FIRST_PLANE, SECOND_PLANE, TERMS = 0, 1, 2, 5, 8
# The rest exist only with backwater, or where turbined flow or reserve is priced. The planes take the
# turbined flow at its limit, FLOW_LIMIT + FLOW_SHARE x outflow. It may fall short by SHORTFALL, at a cost in
# power of each plane's loss for each m3/s.
FLOW_LIMIT, FLOW_SHARE, SHORTFALL, FIRST_LOSS, SECOND_LOSS = range(TERMS, 13)
# The power that each plane loses to a metre of backwater; and a plane over power plus reserve.
FIRST_BY_HEAD, SECOND_BY_HEAD, CAPACITY_PLANE, ALL_TERMS = 13, 14, 15, 18

# Of a level curve's cells. The chord is ORIGIN + SLOPE x, and within ERROR of the curve.
FROM, TO, ORIGIN, SLOPE, ERROR, LOWEST, HIGHEST = range(7)

# Of a plant's periods: the prices, and the ranges that the corridor gives.
WORTH, OUTFLOW_PRICE, MIDDLE_PRICE, OUTFLOW_LOW, OUTFLOW_HIGH, MIDDLE_LOW, MIDDLE_HIGH, LENGTH = range(8)
TURBINED_GAIN, CAPACITY_GAIN, BACKWATER_GAIN, BACKWATER_LOW, BACKWATER_HIGH, PERIOD_TERMS = range(8, 14)
