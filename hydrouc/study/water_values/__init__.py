"""Water values by stochastic dynamic programming: one recursion, over the weeks of a study or of a river."""
