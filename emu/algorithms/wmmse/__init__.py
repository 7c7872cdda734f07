"""The methods for the rate objectives.

distributed   `wmmse`, and `local`, which is the same without messages
step_control  how many updates a TP makes in a round, and when it stops
central       `central`: one TP runs WMMSE for all
"""
