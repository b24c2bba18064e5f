"""What every node needs to run: parameters, QoS, processes and an orderly end."""
