"""Why a flow is no greater: one walk from a limit to its cause, for the plan and the dispatch."""
