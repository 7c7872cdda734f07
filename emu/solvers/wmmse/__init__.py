"""WMMSE (Shi, Razaviyayn, Luo and He 2011) in compiled vector code. docs/throughput.md explains it.

initialisation  the power shares and the regularised zero forcing with which a TP starts
state           what one TP holds
basis           taking in a channel, and the smaller of the antenna and user dimensions
update          one TP's update on one subband, which is made of the next three
receivers       the UEs' receive filters, MMSE weights and rates
precoders       the precoders for those filters and weights
covariances     the signal and interference that the precoders cause at the UEs
network         all TPs in one place: the reference, the uncoordinated baseline and the central method
"""
