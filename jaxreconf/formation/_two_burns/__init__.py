"""The planner for the papers' problem: two burns each, about a circular orbit."""
