"""CSV and xlsx files as people save and download them. Knows pandas alone, so that every layer may read one."""
