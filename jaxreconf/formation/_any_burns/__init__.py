"""The planner for any number of burns, under any model and any limits."""
