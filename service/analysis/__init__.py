"""Statistics over the runs of a sweep: leaderboard, curves with bands, performance profiles."""
