"""The version of the summary, which the applications write and the report reads."""

SUMMARY_FORMAT = 1
