"""Between pandapower and the system: reading nets and profiles, power flows, and writing a plan back."""
