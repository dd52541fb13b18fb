"""Fast plant days of faults on the real agent, simulator and InfluxDB: python -m benchmarks.soak"""
