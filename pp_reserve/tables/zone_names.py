"""The short names of time zones, as files write them."""

from __future__ import annotations

# A region, the offset of its standard time in hours, and the names of its standard, summer and prevailing time.
_REGIONS = [
    ("Europe/Lisbon", 0, "WET", "WEST", ""),
    ("Europe/London", 0, "", "BST", ""),
    ("Europe/Berlin", 1, "CET MEZ", "CEST MESZ", ""),
    ("Europe/Helsinki", 2, "EET", "EEST", ""),
    ("Asia/Kolkata", 5.5, "IST", "", ""),
    ("Australia/Perth", 8, "AWST", "", ""),
    ("Asia/Tokyo", 9, "JST", "", ""),
    ("Australia/Adelaide", 9.5, "ACST", "ACDT", ""),
    ("Australia/Sydney", 10, "AEST", "AEDT", ""),
    ("Pacific/Auckland", 12, "NZST", "NZDT", ""),
    ("America/New_York", -5, "EST", "EDT", "EPT"),
    ("America/Chicago", -6, "CST", "CDT", "CPT"),
    ("America/Denver", -7, "MST", "MDT", "MPT"),
    ("America/Los_Angeles", -8, "PST", "PDT", "PPT"),
]
OFFSETS_H: dict[str, float] = dict.fromkeys(("UTC", "GMT", "Z"), 0) | {
    name: hours + summer for _, hours, *names, _ in _REGIONS for summer in (0, 1) for name in names[summer].split()
}
REGIONS = {name: region for region, _, *names in _REGIONS for name in " ".join(names).split()}
# Also China, Ireland and the Philippines.
SHARED = ("CST", "IST", "PST")
# These also name their whole zone, summer time included.
WITH_SUMMER = ("CET", "EET", "WET", "MEZ")
