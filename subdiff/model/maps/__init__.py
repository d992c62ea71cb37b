"""Maps: values that are given from place to place, and stand in formulas as functions of x, y and z."""
