"""Between pandapower and the system: nets and profiles in, and a plan written back."""
