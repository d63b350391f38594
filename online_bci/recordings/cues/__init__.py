"""Where a recording's cues come from, and which of them a class means."""

# In a marker stream it takes back the cue before it, whose trial is then read as a BAD span.
VOID_MARKER, VOID_SPAN = "void trial", "BAD_void"
