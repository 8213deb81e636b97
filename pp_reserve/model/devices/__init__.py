"""The equations of each kind of device."""
