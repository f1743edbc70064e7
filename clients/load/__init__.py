"""HTTP load tests. They start a service of their own on loopback, and stop by themselves."""
