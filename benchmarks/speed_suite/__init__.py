"""The parts of the speed benchmark: its jobs, the tools, the exact answer and the summary."""
