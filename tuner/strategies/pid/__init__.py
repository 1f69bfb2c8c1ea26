"""PID controllers whose gains are searched."""
