"""The only code that talks to HiGHS, Ipopt and PIQP: limits, statuses and retries."""
