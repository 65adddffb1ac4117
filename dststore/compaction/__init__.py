"""Rewrites a store without its garbage, while others go on writing to it.

- When: `schedule` says when a writer looks, `census` and `estimate` what it finds, and `pace`
  whether that calls for a compaction, and how fast.
- Who: `automatic` shares the work among commits, and `manual` is `compact()`. `throttle` keeps
  other writers from outrunning either.
- How: `job` is one compaction, from its draft to the swap, and `copier` fills the draft. `backup`
  uses the same copier.
"""
