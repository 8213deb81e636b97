"""The equations of FrequencyLimits."""
