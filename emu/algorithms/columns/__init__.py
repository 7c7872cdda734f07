"""Column exchange: Dantzig-Wolfe decomposition as a protocol. docs/columns.md explains it.

subproblem             a TP's side: finding columns, and turning weights into its output
master_problem         a master's side: taking in columns, solving, and deciding when to stop
leakage_envelopes      what keeps the limits while TPs switch from one solution to the next
batch_message          a TP's columns, on their way to a master
reply_message          a coordinator's weights and prices, on their way to a TP
coordinator            a master's side, where one TP is master for all
master_everywhere      the protocol with a master at every TP
master_at_coordinator  the protocol with a master at one TP
memory                 how a TP's buffers are laid out
"""
