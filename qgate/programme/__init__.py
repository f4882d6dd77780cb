"""What moves between machines: a clinic's log to its programme's centre, and audio onward.

`sync` writes a log to a `store`, from which the `centre` keeps a verified copy of each clinic's.
`replay` decides stored takes again, and `delivery` hands passed ones to the next system. These run
as commands of their own, so that the daemon connects to nothing.
"""
