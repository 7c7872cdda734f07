"""WMMSE (Shi, Razaviyayn, Luo and He 2011) in compiled vector code. docs/throughput.md explains it.

opening  how a TP starts
cell     what one TP holds
basis    taking in a channel, and the smaller of the antenna and user dimensions
update   one TP's update on one subband, which is made of the next three
listen   the UEs' receivers, rates and weights
aim      the precoders for those weights
radiate  what the UEs hear of the precoders
network  all TPs in one place: the reference, the uncoordinated baseline and the central method
"""
