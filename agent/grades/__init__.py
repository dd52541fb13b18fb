"""Multi-grade areas: their schedules, their changes of grade and their setpoints."""
