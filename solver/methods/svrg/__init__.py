"""SVRG."""
