"""From a request to stored results: the plan, the jobs, and where they run."""
