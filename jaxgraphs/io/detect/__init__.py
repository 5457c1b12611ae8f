"""Infer from a file's contents what it leaves unstated: its format, header and columns.

The rules are heuristics. Where two readings are plausible, they refuse the file and name the
option that selects each reading, because a misread network would give wrong numbers in silence.
Their thresholds therefore trade files refused without need against files misread. The readers in
`formats` call these modules, which never call a reader.
"""
