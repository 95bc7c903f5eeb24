"""The only code that talks to HiGHS and Ipopt: limits, statuses and retries."""
