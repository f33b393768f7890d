"""From a scenario to jobs. `setup` loads what it names, and `build` makes a `Job` of each scheme at each point."""
