"""The checks behind the exercise sheets: one module a sheet, each with a list `exercises`."""
