"""One module for each table. Its `rows(quick)` lists the jobs, with their speed targets."""
