"""The gas network, through pandapipes."""
